#!/bin/sh
# Installs the checkout in $1 into /opt/bsiapp, with the locked versions. The Dockerfile and Singularity.def share it.
set -eu
source_dir=$1
export PIP_INDEX_URL  # also for the pip that fetches the data files

apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends ca-certificates python3-venv >/dev/null
rm -rf /var/lib/apt/lists/*

python3 -m venv /opt/bsiapp
/opt/bsiapp/bin/pip install --no-cache-dir --disable-pip-version-check --quiet \
    --constraint "$source_dir/requirements.lock" "$source_dir"
cp "$source_dir"/LICENSE* "$source_dir/THIRD_PARTY_NOTICES.md" /opt/bsiapp
install -m 755 "$source_dir/container/launch.sh" /opt/bsiapp/launch

# Compile the kernels once, for any processor with AVX2. bsiapp/execution/caches.py hands them to each job.
if /lib64/ld-linux-x86-64.so.2 --help 2>/dev/null | grep -q 'x86-64-v3 (supported'; then
    demo=$(mktemp -d)
    cd "$demo"
    NUMBA_CACHE_DIR=/opt/bsiapp/kernels NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES='' /opt/bsiapp/launch --demo demo
    chmod -R a+rX /opt/bsiapp/kernels
    rm -rf "$demo"
fi
