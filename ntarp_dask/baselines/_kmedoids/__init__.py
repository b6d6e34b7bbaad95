"""k-medoids, by PAM or CLARA."""
