#!/bin/bash
# Installs the wheel, and the committed repository, in clean environments outside the checkout.
. tests/deployment/common.sh
python -m pip wheel --quiet --no-deps --wheel-dir "$scratch" .
repository=git+file://$PWD
cd "$scratch"
for source in "$scratch"/bids_fc-*.whl "$repository"; do
    rm -rf env && python -m venv env
    env/bin/pip install --quiet --no-compile "$source"
    env/bin/bids-fc-demo demo --study circles | grep Planted
done
