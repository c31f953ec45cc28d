#!/bin/sh
# Builds /opt/bids_fc for both the Dockerfile and singularity.def. Run it in the source folder.
# usage: install.sh PREFETCH (1 or 0)
set -eu
prefix=/opt/bids_fc
python3 -m venv "$prefix"
pip="$prefix/bin/python -m pip"
$pip install --no-cache-dir --no-compile --no-deps --requirement requirements.lock
$pip install --no-cache-dir --no-compile --no-deps --no-build-isolation .
$pip check
packages=$("$prefix/bin/python" -c 'import site; print(site.getsitepackages()[0])')
find "$packages/pandas" "$packages/scipy" "$packages/sklearn" "$packages/numba" -type d -name tests -prune -exec rm -rf {} +
"$prefix/bin/python" -m compileall -q -j 0 "$packages" > /dev/null || true  # some packages ship broken samples

# Isolated mode hides the host's PYTHONPATH, PYTHONHOME and ~/.local, which Singularity lets in.
sed -i '1s/$/ -I/' "$prefix"/bin/bids-fc*

MPLCONFIGDIR="$prefix/share/matplotlib" "$prefix/bin/python" -c 'import matplotlib.font_manager'
# The demos compile the analyses' loops. Once this folder exists, that is for any modern processor.
mkdir "$prefix/share/numba"
scratch=$(mktemp -d)
NUMBA_CACHE_DIR="$scratch/numba" "$prefix/bin/bids-fc-demo" "$scratch" --study trauma trial states threat \
    > "$scratch/log" 2>&1 || { cat "$scratch/log"; exit 1; }
cp "$scratch"/numba/*/*.nb[ci] "$prefix/share/numba"
rm -r "$scratch"

mkdir "$prefix/templateflow"
if [ "$1" = 1 ]; then
    TEMPLATEFLOW_HOME="$prefix/templateflow" "$prefix/bin/bids-fc-fetch"
fi
chmod -R a+rX "$prefix"
