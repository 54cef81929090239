// The command line.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

struct Size {
    int width, height;
};

struct Options {
    std::vector<std::string> textures;
    // Without it, the viewer runs until its window is closed.
    std::optional<int> frames;
    std::string screenshot;
    Size size{1280, 720};
    std::optional<Size> resize;
    std::vector<std::pair<std::string, std::string>> settings;
    bool validate = false;
    bool help = false;
};

extern const char* const usage;

// Throws std::invalid_argument.
Options parseOptions(int count, char** arguments);
