/* `picture` writes two textures for the viewer. `picture FILE.ppm W H` checks its screenshot of them. */
#include <stdio.h>
#include <stdlib.h>

#include "dds.h"

static int is_right(const char *path, int expected_width, int expected_height) {
    int width, height, wrong = 0;
    FILE *file = fopen(path, "rb");
    if (!file || fscanf(file, "P6 %d %d 255", &width, &height) != 2 || fgetc(file) != '\n') return 0;
    if (width != expected_width || height != expected_height) return 0;
    /* Two tiles, each 1 unit wide in a cell of 1.05, fill the width. Pixels near an edge are not judged. */
    const double unit = width / 2.1, margin = 2 / unit;
    for (int i = 0; i < width * height; i++) {
        const int column = i % width, row = i / width, tile = column >= width / 2;
        const double x = (column + 0.5) / unit - 1.05 * (tile + 0.5), y = (row + 0.5 - height / 2.0) / unit;
        const double across = x < 0 ? -x : x, down = y < 0 ? -y : y, out = across > down ? across : down;
        const uint32_t expected = out > 0.5 ? 0x1A1A1A : texel_of((uint32_t)tile + 1, 0, (x > 0) + (y > 0) * 2u);
        const int is_judged = out > 0.5 + margin || (out < 0.5 - margin && across > margin && down > margin);
        for (int shift = 0; shift < 24; shift += 8) {
            const int value = fgetc(file);
            wrong += value == EOF || (is_judged && abs(value - (int)(expected >> shift & 0xFF)) > 1);
        }
    }
    return wrong == 0 && fgetc(file) == EOF;
}

int main(int count, char **arguments) {
    if (count == 1) {
        save("left.dds", 0, make_dds(256, 1));
        save("right.dds", 0, make_dds(256, 2));
        return 0;
    }
    if (count == 4 && is_right(arguments[1], atoi(arguments[2]), atoi(arguments[3]))) return 0;
    fprintf(stderr, "%s does not show both textures at level 0, at that size\n", arguments[1]);
    return 1;
}
