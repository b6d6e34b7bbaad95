#!/bin/sh
# Make a cluster's own certificate authority, a certificate for each role, and Dask's config.
set -eu
fail() { echo "$1" >&2; exit 2; }
[ $# -eq 1 ] || fail "Usage: [DAYS=365] $0 NEW_DIRECTORY"
[ ! -e "$1" ] || fail "$1 exists, and a cluster may be using its keys: name a new directory."
command -v openssl >/dev/null || fail "openssl is needed: install it."
days=${DAYS:-365}
template=$(cd "$(dirname "$0")" && pwd)/dask-tls.yaml
target=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")

umask 077
work=$(mktemp -d "$target.XXXXXX")
trap 'rm -rf "$work"' EXIT
cd "$work"

cat >openssl.cnf <<'END'
[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical, CA:TRUE, pathlen:0
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[member]
basicConstraints = critical, CA:FALSE
keyUsage = critical, digitalSignature
extendedKeyUsage = serverAuth, clientAuth
subjectKeyIdentifier = hash
authorityKeyIdentifier = keyid
END

for name in ca scheduler worker client; do
    openssl ecparam -name prime256v1 -genkey -noout -out "$name.key"
done
openssl req -config openssl.cnf -new -x509 -sha256 -extensions authority -days "$days" \
    -key ca.key -subj "/CN=ntarp-dask authority" -out ca.pem
serial=1
for role in scheduler worker client; do
    openssl req -config openssl.cnf -new -key "$role.key" -subj "/CN=$role" -out "$role.csr"
    openssl x509 -req -sha256 -in "$role.csr" -CA ca.pem -CAkey ca.key -set_serial "$serial" \
        -extfile openssl.cnf -extensions member -days "$days" -out "$role.pem"
    serial=$((serial + 1))
done
# With the authority's key gone, nobody can admit another member.
rm ca.key openssl.cnf ./*.csr

# Quoted for YAML, then for sed.
quoted=$(printf '%s' "$target" | sed -e "s/'/''/g" -e 's/[\\&|]/\\&/g')
sed "s|/etc/dask-tls|$quoted|" "$template" >dask.yaml
echo '*' >.gitignore
mv "$work" "$target"
echo "Use these certificates with: export DASK_CONFIG=\"$target/dask.yaml\""
