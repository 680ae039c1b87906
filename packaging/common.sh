# shellcheck shell=bash
# What the packaging scripts share. They run from the root of the checkout.

fail() {
    echo "${0##*/}: $*" >&2
    exit 1
}

version() {
    sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml
}

# The list of installed files, relative to the prefix as they are.
export MANIFEST=lib/marcel/installed-files

# Prints PREFIX as an absolute path. A shell may have left its tilde alone, as in `PREFIX=~/x`.
prefix() {
    local path=${PREFIX:?is empty; name a folder, such as /usr/local}
    realpath --canonicalize-missing --no-symlinks -- "${path/#\~\//$HOME/}"
}
