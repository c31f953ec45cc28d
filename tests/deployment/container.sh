#!/bin/bash
# Builds the Dockerfile and replays singularity.def, with no Docker and no registry. Needs root on Debian.
. tests/deployment/common.sh
need "buildah podman runc debootstrap" buildah podman runc debootstrap
base=localhost/bids-fc-base

if ! podman image exists $base; then
    mirror=$(apt-get indextargets --format '$(REPO_URI) $(RELEASE)' | awk '$2 == "bookworm" && !seen++ { print $1 }')
    debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates bookworm "$scratch/root" "$mirror" > /dev/null
    rm -rf "$scratch"/root/var/cache/apt/archives/*.deb "$scratch"/root/var/lib/apt/lists/*_*
    tar -C "$scratch/root" -c . | podman import -q -c "ENV PATH=/usr/local/bin:/usr/bin:/bin" - $base
fi
# pip may need the host's certificates during the build; they are mounted, never copied.
certificates=(${PIP_CERT:+-v "$PIP_CERT:$PIP_CERT:ro"})
buildah bud -q --isolation chroot --pull-never --format docker "${certificates[@]}" \
    --build-arg BASE_IMAGE=$base --build-arg PREFETCH=0 -t localhost/bids-fc . > /dev/null
podman images --format '{{.Repository}} {{.Size}}' | grep bids-fc

local_run
confined() {
    podman --runtime runc run --rm --pull never --ulimit nofile=4096:4096 --ulimit nproc=4096:4096 \
        --read-only --read-only-tmpfs=false --tmpfs /dev/shm:mode=1777 --network none --user 4321 -e HOME=/nonexistent -v "$study:/in:ro" "$@"
}
both_levels() {
    local output=$1
    shift
    mkdir -m 777 "$output"
    for level in participant group; do
        confined -v "$output:/out" "$@" /in/bids /out $level --config-file /in/study.toml > /dev/null
    done
    same_results "$output"
}
echo "The Docker image:"
both_levels "$scratch/docker" localhost/bids-fc
echo "Code that it has to compile, with no cache that it may write:"
confined --entrypoint python localhost/bids-fc -c \
    'import numpy as np; from bids_fc.methods import dynamic_granger as f; print(f(np.random.rand(50, 2)).variance.shape)'

echo "The group level of trauma, with nothing of its own compiled and with everything:"
bids-fc-demo "$scratch" --study trauma --simulate-only > /dev/null
mkdir -m 777 "$scratch/trauma-out" "$scratch/numba"
trauma() {
    local level=$1 start=$(date +%s%N)
    shift
    rm -rf "$scratch/trauma-out/group"
    confined -v "$scratch/trauma:/trauma:ro" -v "$scratch/trauma-out:/out" "$@" localhost/bids-fc \
        /trauma/bids /out $level --config-file /trauma/study.toml > /dev/null 2>&1
    echo $((($(date +%s%N) - start) / 1000000))
}
kept=(-v "$scratch/numba:/numba" -e NUMBA_CACHE_DIR=/numba)
trauma participant > /dev/null
trauma group "${kept[@]}" > /dev/null
cold=$({ trauma group; trauma group; } | sort -n | head -1)
warm=$({ trauma group "${kept[@]}"; trauma group "${kept[@]}"; } | sort -n | head -1)
echo "$cold ms against $warm ms; the target is at most 1.1 times"
[ $((10 * cold)) -le $((11 * warm)) ]

echo "singularity.def, replayed:"
section() { awk -v name="%$1" '/^%/ { on = $1 == name; next } on' singularity.def; }
builder=$(buildah from --pull-never $base)
section files | while read -r from to; do
    [ -z "$from" ] || buildah copy -q "$builder" "$from" "$to"
done
buildah run --isolation chroot "${certificates[@]}" "$builder" sh -ec "$(section post | sed 's/{{ PREFETCH }}/0/')" > /dev/null
buildah commit -q --rm "$builder" localhost/bids-fc-def > /dev/null
# A module on the host's Python path must not be seen.
mkdir "$study/host" && echo 'raise SystemExit("the host leaked in")' > "$study/host/numpy.py"
replay=(-e PYTHONPATH=/in/host localhost/bids-fc-def sh -ec)
confined "${replay[@]}" "$(section test)"
both_levels "$scratch/singularity" "${replay[@]}" "$(section environment; section runscript)" runscript
podman rmi localhost/bids-fc-def > /dev/null
