#!/bin/sh
# Makes sure of a Chromium for the tests of the pages. Its argument is the environment's bin folder.
set -eu
for name in chromium chromium-browser google-chrome; do
    "$name" --version 2>/dev/null && exit 0
done
if [ "$(id -u)" = 0 ] && grep -qx ID=debian /etc/os-release; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends chromium >/dev/null
else
    "$1/playwright" install --only-shell chromium
fi
