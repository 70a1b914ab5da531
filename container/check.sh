#!/bin/bash
# Builds both containers, and runs them as a user without a home folder or a network. It needs root, buildah, podman,
# debootstrap and apptainer, and no Docker engine.
#
#     container/check.sh BIDS_DIR [bsiapp options]
set -euo pipefail
bids=$(realpath "$1")
shift
cd "$(dirname "$0")/.."
export BUILDAH_ISOLATION=chroot
base=localhost/bsiapp-base
work=$(mktemp -d)
containers=()
trap 'buildah rm "${containers[@]}" >/dev/null; rm -rf "$work"' EXIT

if ! podman image exists $base; then
    debootstrap --variant=minbase --include=ca-certificates bookworm "$work/base" ${DEBIAN_MIRROR:-} >/dev/null
    rm -f "$work"/base/var/cache/apt/archives/*.deb
    tar -C "$work/base" -c . | podman import - $base
fi
# The build trusts the host's certificates.
mounts=(--volume /etc/ssl/certs/ca-certificates.crt:/etc/pip-certificates.crt:ro)
printf '[global]\ncert = /etc/pip-certificates.crt\n' >"$work/pip.conf"
mounts+=(--volume "$work/pip.conf:/etc/pip.conf:ro")
index=${PIP_INDEX_URL:-https://pypi.org/simple}
install -d -o 1234 "$work/out"
as_user=(--user 1234 --env HOME=/nonexistent --volume "$bids:/bids:ro" --volume "$work/out:/out")

echo "== Dockerfile"
buildah bud --quiet "${mounts[@]}" --build-arg BASE_IMAGE=$base --build-arg PIP_INDEX_URL="$index" --tag bsiapp .
podman image inspect --format 'Image size: {{.Size}} bytes' bsiapp
containers+=("$(buildah from bsiapp)")
for level in participant group; do
    unshare --net buildah run "${as_user[@]}" "${containers[0]}" -- bsiapp /bids /out $level "$@"
done
test -s "$work/out/group.html"
scans=($(cd "$bids" && find "$PWD"/sub-* -name '*_T1w.nii*' | sort | head -n 2))
unshare --net buildah run "${as_user[@]}" "${containers[0]}" -- bsiapp --scans "${scans[@]/#$bids//bids}" --output /out/files
test -s "$work/out/files/sub-01.html"
buildah run "${containers[0]}" -- sh -c 'find /opt/bsiapp -name LICENSE-FreeSurfer.txt | grep .'
count='find /opt/bsiapp/kernels -name "*.nbc" | wc -l'
shipped=$(buildah run "${containers[0]}" -- sh -c "$count") used=$(find "$work/out/.cache" -name '*.nbc' | wc -l)
echo "Kernels: $shipped in the image, and $((used - shipped)) compiled by the job"
test "$used" -gt 0

echo "== Singularity.def"
# Built and run without root, as on a cluster. Only the header is replaced, by the same base.
chmod 755 "$work"
root=$work/build/base image=$work/build/bsiapp.sif
install -d -o nobody -g nogroup "$work/build" "$root" "$work/second"
as_nobody=(setpriv --reuid nobody --regid nogroup --clear-groups env HOME=/nonexistent)
containers+=("$(buildah from $base)")
# Only root may copy devices, and a build binds nothing where the base has no such path.
tar -C "$(buildah mount "${containers[1]}")" -c --exclude './dev/*' . | "${as_nobody[@]}" tar -x -C "$root"
install -d -o nobody -g nogroup -m 755 "$root"
"${as_nobody[@]}" touch "$root"/etc/{pip.conf,pip-certificates.crt}
sed -e 's/^Bootstrap:.*/Bootstrap: localimage/' -e "s|^From:.*|From: $root|" Singularity.def >"$work/bsiapp.def"
"${as_nobody[@]}" APPTAINER_CACHEDIR="$work/build/cache" APPTAINERENV_PIP_INDEX_URL="$index" \
    apptainer --quiet build "${mounts[@]/#--volume/--bind}" "$image" "$work/bsiapp.def"
echo "Image size: $(stat -c %s "$image") bytes"

first=$(basename "$(find "$work/out" -maxdepth 1 -type d -name 'sub-*' | sort | head -n 1)")
# Unpacked rather than mounted, since not every host lets its users open /dev/fuse.
run=(apptainer run --unsquash --bind "$bids:/bids:ro" --bind "$work/second:/out")
# Once with a host's Python in the way, and once with no environment.
echo 'raise SystemExit("a host module was imported")' | tee "$work/second/numpy.py" >"$work/second/sitecustomize.py"
cd "$work/second"
# The rest of the host's is left out: a setting of OpenBLAS would move the sixth decimal.
unshare --net env -i PATH="$PATH" "${as_nobody[@]}" PYTHONPATH=/out "${run[@]}" --pwd /out "$image" /bids /out participant \
    --participant-label "$first" "$@"
unshare --net "${as_nobody[@]}" "${run[@]}" --cleanenv "$image" /bids /out group "$@"
diff "$work"/{out,second}/"$first/${first}_desc-atrophy_change.tsv"
echo "Both containers work, and give the same table."
