#!/bin/bash
# Builds build-debian/idmux_VERSION_ARCHITECTURE.deb and prints its path. See docs/install.md.
set -euo pipefail
umask 022

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
# shellcheck source=deploy/packages.sh
source "$root/deploy/packages.sh"

if (($#)); then
    echo "Usage: deploy/debian/build.sh" >&2
    exit 2
fi
install_packages "${BUILD_PACKAGES[@]}" dpkg-dev

build=$root/build-debian
cmake -S "$root" -B "$build" -DCMAKE_BUILD_TYPE=Release -DIDMUX_TEST_CLOCK=OFF >&2
cmake --build "$build" --parallel "$(nproc)" >&2

# dpkg-shlibdeps wants the layout of a source package.
tree=debian/idmux
cd "$build"
rm -rf debian idmux_*.deb
mkdir -p "$tree/DEBIAN" "$tree/usr/share/doc/idmux"
echo "Source: idmux" >debian/control

DESTDIR=$build/$tree cmake --install . --prefix /usr --strip >&2
strip --remove-section=.comment "$tree/usr/bin/idmux"
gzip -9n "$tree/usr/share/man/man8/idmux.8"
cp -r --no-preserve=mode "$root/docs" "$tree/usr/share/doc/idmux"

version=$("$tree/usr/bin/idmux" --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)
libraries=$(dpkg-shlibdeps -O "$tree/usr/bin/idmux" | sed -n 's/^shlibs:Depends=//p')
size=$(du -sk --apparent-size "$tree" | cut -f1)

sed -e "s/@VERSION@/$version/" -e "s/@ARCHITECTURE@/$architecture/" -e "s/@SIZE@/$size/" \
    -e "s/@LIBRARIES@/$libraries/" "$root/deploy/debian/control" >"$tree/DEBIAN/control"
install -m 644 "$root/deploy/debian/conffiles" "$tree/DEBIAN"
install -m 755 "$root"/deploy/debian/{postinst,prerm,postrm} "$tree/DEBIAN"
(cd "$tree" && find usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)

package=$build/idmux_${version}_$architecture.deb
dpkg-deb --root-owner-group --build "$tree" "$package" >&2
echo "$package"
