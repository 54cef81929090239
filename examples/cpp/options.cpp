#include "options.h"

#include <charconv>
#include <stdexcept>

const char* const usage =
    "usage: viewer TEXTURE... [OPTION...]\n"
    "Moves up to these KTX2 or DDS textures, and streams their mips in on the way. Escape ends it.\n"
    "  --frames N             arrive within N frames, and stop\n"
    "  --screenshot FILE.ppm  save the last frame, with all its mips in (120 frames, unless given)\n"
    "  --size WxH             the window's size (1280x720)\n"
    "  --resize WxH           change it halfway\n"
    "  --set KEY=VALUE        one of mipstream's settings, such as pool_size=64\n"
    "  --validate             use Vulkan's validation layer, and fail if it complains\n";

static int positive(const std::string& text) {
    int number = 0;
    const char* end = text.data() + text.size();
    if (std::from_chars(text.data(), end, number).ptr != end || number <= 0) {
        throw std::invalid_argument("`" + text + "` is not a whole number above 0");
    }
    return number;
}

static std::pair<std::string, std::string> split(const std::string& text, char separator) {
    const size_t at = text.find(separator);
    if (at == std::string::npos) throw std::invalid_argument("`" + text + "` has no `" + separator + "`");
    return {text.substr(0, at), text.substr(at + 1)};
}

static Size size(const std::string& text) {
    const auto [width, height] = split(text, 'x');
    return {positive(width), positive(height)};
}

Options parseOptions(int count, char** arguments) {
    Options options;
    for (int i = 1; i < count; i++) {
        const std::string word = arguments[i];
        const auto value = [&]() -> std::string {
            if (++i == count) throw std::invalid_argument(word + " needs a value");
            return arguments[i];
        };
        if (word == "--frames") options.frames = positive(value());
        else if (word == "--screenshot") options.screenshot = value();
        else if (word == "--size") options.size = size(value());
        else if (word == "--resize") options.resize = size(value());
        else if (word == "--set") options.settings.push_back(split(value(), '='));
        else if (word == "--validate") options.validate = true;
        else if (word == "--help" || word == "-h") options.help = true;
        else if (word.rfind("--", 0) == 0) throw std::invalid_argument("there is no option " + word);
        else options.textures.push_back(word);
    }
    if (options.textures.empty() && !options.help) throw std::invalid_argument("name at least one texture");
    if (!options.screenshot.empty() && !options.frames) options.frames = 120;
    return options;
}
