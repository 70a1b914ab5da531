#!/bin/sh
# Installs the checkout in $1 into /opt/bsiapp, with the locked versions. The Dockerfile and Singularity.def share it.
set -eu
source_dir=$1
pip="/opt/bsiapp/bin/pip --no-cache-dir --disable-pip-version-check --quiet"
torch=$(grep '^torch==' "$source_dir/requirements.lock")

apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends ca-certificates python3-venv >/dev/null
rm -rf /var/lib/apt/lists/*

python3 -m venv /opt/bsiapp
# PyPI's torch for Linux brings gigabytes of CUDA, so take a wheel mounted in /wheels, or else the CPU index's.
$pip install --no-deps --no-index --find-links /wheels "$torch" 2>/dev/null \
    || $pip install --no-deps --index-url "$TORCH_INDEX_URL" "$torch"
$pip install --index-url "$PIP_INDEX_URL" --constraint "$source_dir/requirements.lock" "$source_dir"
rm -rf /opt/bsiapp/lib/python3*/site-packages/torch/include /opt/bsiapp/lib/python3*/site-packages/torch/test
install -m 755 "$source_dir/container/launch.sh" /opt/bsiapp/launch

# Compile the kernels once, for any processor with AVX2. bsiapp/execution/caches.py hands them to each job.
if /lib64/ld-linux-x86-64.so.2 --help 2>/dev/null | grep -q 'x86-64-v3 (supported'; then
    demo=$(mktemp -d)
    cd "$demo"
    NUMBA_CACHE_DIR=/opt/bsiapp/kernels NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES='' /opt/bsiapp/launch --demo demo
    chmod -R a+rX /opt/bsiapp/kernels
    rm -rf "$demo"
fi
