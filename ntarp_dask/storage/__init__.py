"""Files, local or remote, that appear whole or not at all. Internal."""
