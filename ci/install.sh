# Sourced by the scripts beside it. Installs only what is missing, on Debian and Ubuntu; elsewhere it names it.

# install_packages WHAT PACKAGE...
install_packages() {
    local what=$1 sudo=
    shift
    if ! command -v apt-get >/dev/null; then
        echo "Please install $what (on Debian: $*), and run this again." >&2
        exit 1
    fi
    [[ $(id -u) == 0 ]] || sudo=sudo
    echo "Installing $what: $*" >&2
    if [[ -z ${apt_is_updated:-} ]]; then
        $sudo apt-get update -qq >&2
        apt_is_updated=1
    fi
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# has_manifest KIND PATTERN: whether the Vulkan loader would find such a driver or layer.
has_manifest() {
    local directory
    for directory in /usr/share /usr/local/share /etc "$HOME/.local/share"; do
        compgen -G "$directory/vulkan/$1/$2" >/dev/null && return
    done
    return 1
}

need_rust() {
    [[ -d $HOME/.cargo/bin ]] && PATH=$PATH:$HOME/.cargo/bin
    if ! command -v cargo >/dev/null; then
        echo "Please install Rust 1.95 or later with rustup, and run this again." >&2
        exit 1
    fi
    command -v cc >/dev/null || install_packages "a linker" gcc libc6-dev
}

need_vulkan() {
    [[ $(uname) == Linux ]] || return 0
    [[ $(PATH=$PATH:/sbin ldconfig -p) == *libvulkan.so.1* ]] || install_packages "the Vulkan loader" libvulkan1
    [[ -n ${VK_DRIVER_FILES:-}${VK_ICD_FILENAMES:-} ]] || has_manifest icd.d '*.json' ||
        install_packages "a Vulkan driver, such as lavapipe" mesa-vulkan-drivers
}

need_cpp() {
    command -v c++ >/dev/null || install_packages "a C++ compiler, for the vk-mem feature" g++
}

need_validation_layer() {
    [[ -n ${VK_LAYER_PATH:-} ]] || has_manifest explicit_layer.d '*khronos_validation*.json' ||
        install_packages "the Khronos validation layer" vulkan-validationlayers
}

need_c_tools() {
    local pair missing=()
    for pair in c++:g++ cmake:cmake make:make ninja:ninja-build pkg-config:pkgconf glslangValidator:glslang-tools \
        xvfb-run:xvfb xauth:xauth; do
        command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
    done
    pkg-config --exists sdl2 2>/dev/null || missing+=(libsdl2-dev)
    pkg-config --exists vulkan 2>/dev/null || missing+=(libvulkan-dev)
    ((${#missing[@]} == 0)) || install_packages "the tools for the C API and its viewer" "${missing[@]}"
}
