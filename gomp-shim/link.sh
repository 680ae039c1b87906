#!/bin/sh
# Links a static library that contains the marcel-gomp crate into a libgomp.so.1, and gives that
# the names of LLVM's and Intel's libraries too. The loader sees that the three are one file.
# rustc cannot do this itself: a cdylib has no named symbol versions.
set -eu

if [ $# -lt 2 ]; then
    echo "usage: $0 STATICLIB OUT [LINKER FLAGS...]" >&2
    exit 2
fi
archive=$1
out=$2
shift 2
here=$(dirname "$0")

gomp_names=$(grep -o 'GOMP_[a-z][a-z0-9_]*' "$here/libgomp.map" | paste -s -d ,)

mkdir -p "$(dirname "$out")"
# nodelete: the workers outlive the plugin that loaded the library.
# The rename leaves a running program's copy of the library intact.
"${CC:-cc}" -shared -o "$out.$$" "$here/versions.S" "$here/libomp.S" -DGOMP_NAMES="$gomp_names" \
    -Wl,--whole-archive "$archive" -Wl,--no-whole-archive \
    -Wl,-soname,libgomp.so.1 -Wl,--version-script,"$here/libgomp.map" \
    -Wl,--gc-sections -Wl,-Bsymbolic -Wl,--as-needed -Wl,-O1 \
    -Wl,-z,nodelete -Wl,-z,defs -Wl,-z,relro -Wl,-z,noexecstack \
    "$@" -lpthread -ldl -lm
mv -f "$out.$$" "$out"
for name in libomp.so.5 libiomp5.so; do
    ln -sf "$(basename "$out")" "$(dirname "$out")/$name"
done
