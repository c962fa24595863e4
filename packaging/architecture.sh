# shellcheck shell=sh disable=SC2034
# Read by the other scripts. Says what ARCH and PROFILE mean for the tools.

profile=${PROFILE:-release}
native=$(dpkg --print-architecture)
arch=${ARCH:-$native}
case $arch in
"$native")
    target='' tool_prefix='' emulator=''
    ;;
arm64)
    target=aarch64-unknown-linux-gnu tool_prefix=aarch64-linux-gnu- emulator=qemu-aarch64
    export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER="${tool_prefix}gcc" QEMU_LD_PREFIX=/usr/aarch64-linux-gnu
    ;;
*)
    echo "cannot build for ARCH=$arch here: it must be $native or arm64" >&2
    exit 2
    ;;
esac
