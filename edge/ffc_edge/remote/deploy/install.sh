#!/bin/sh
# Installs the edge from this kit, with no network. Run it as root on the device.
# PREFIX, DEVICE and PYTHON change where it goes and what runs it. SERVICE=no leaves users and systemd alone.
set -eu
PREFIX=${PREFIX:-/opt/ffc}
DEVICE=${DEVICE:-/var/lib/ffc}
SERVICE=${SERVICE:-yes}

fail() {
    echo "install.sh: $1" >&2
    exit 2
}

PYTHON=$(command -v "${PYTHON:-python3}") || fail "python3 is not installed"
for path in "$PREFIX" "$DEVICE" "$PYTHON"; do
    case $path in
        *[!A-Za-z0-9_./+-]* | [!/]*) fail "$path: must be an absolute path of letters, digits and _./+-" ;;
    esac
done
[ "$SERVICE" = no ] || [ "$(id -u)" = 0 ] || fail "run it as root, or with SERVICE=no"
cd "$(dirname "$0")"
sha256sum --check --quiet SHA256SUMS || fail "the kit is damaged; copy it again"
# A 32-bit system on a 64-bit kernel calls itself aarch64 too.
[ "$("$PYTHON" -c 'import struct; print(8 * struct.calcsize("P"))')" = 64 ] ||
    fail "this kit needs a 64-bit system, and the device's Python is a 32-bit one"
found=$("$PYTHON" -c 'import platform, sys; print("%s %d.%d" % (platform.machine(), *sys.version_info[:2]))')
[ "$found" = "aarch64 $(cat python-version)" ] ||
    fail "this kit is for aarch64 $(cat python-version) and the device has $found; see ffc kit --python"

# Each install gets its own folder, and replacing the launcher is what switches to it.
mkdir -p "$PREFIX/bin" "$DEVICE"
release=$(mktemp -d "$PREFIX/lib.XXXXXX")
chmod 755 "$release"
"$PYTHON" "$(echo wheels/pip-*.whl)/pip" --isolated install --quiet --no-index --no-deps --no-compile \
    --root-user-action ignore --disable-pip-version-check --target "$release" wheels/*.whl
cat >"$PREFIX/bin/ffc.new" <<LAUNCHER
#!/bin/sh
PYTHONPATH=$release exec $PYTHON -s -P -m ffc_cli "\$@"
LAUNCHER
chmod 755 "$PREFIX/bin/ffc.new"
# The service cannot write byte code, so compile what it imports now. This also proves that the wheels load.
PYTHONPATH=$release "$PYTHON" -s -P -c 'import ffc_cli.main, ffc_edge.service.start, ffc_edge.converters.modbus.client
import ffc_edge.service.metrics, ffc_edge.model.inference as inference; inference.runtime()'
sync
mv "$PREFIX/bin/ffc.new" "$PREFIX/bin/ffc"
[ -e "$DEVICE/site.toml" ] || cp site.toml "$DEVICE/site.toml"

if [ "$SERVICE" != no ]; then
    id ffc >/dev/null 2>&1 || useradd --system --user-group --groups dialout --home-dir "$DEVICE" ffc
    # Members of the group may flash.
    touch "$DEVICE/audit.log"
    chown ffc:ffc "$DEVICE" "$DEVICE/audit.log"
    chmod 2775 "$DEVICE"
    chmod 664 "$DEVICE/audit.log"
    ln -sf "$PREFIX/bin/ffc" /usr/local/bin/ffc
    sed "s|/opt/ffc|$PREFIX|; s|/var/lib/ffc|$DEVICE|" ffc-edge.service >/etc/systemd/system/ffc-edge.service
    systemctl enable ffc-edge.service
fi
echo "Installed. Next: edit $DEVICE/site.toml, flash a bundle to $DEVICE, and start ffc-edge.service."
