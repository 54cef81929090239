#include "dds.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

uint32_t texel_of(uint32_t seed, uint32_t level, uint32_t quarter) {
    return (40 + 70 * quarter) | (250 - 20 * level) << 8 | (seed * 90 & 0xFF) << 16 | 0xFFu << 24;
}

Bytes make_dds(uint32_t side, uint32_t seed) {
    uint32_t *words = calloc(DDS_HEADER / 4 + side * side * 2, 4), *next = words + DDS_HEADER / 4;
    uint32_t level = 0;
    for (uint32_t size = side; size > 0; size /= 2, level++) {
        for (uint32_t i = 0; i < size * size; i++) {
            *next++ = texel_of(seed, level, i % size * 2 / size + i / size * 2 / size * 2);
        }
    }
    const uint32_t start[] = {0x20534444, 124, 0x2100F, side, side, side * 4, 0, level};
    const uint32_t format[] = {32, 0x41, 0, 32, 0xFF, 0xFF00, 0xFF0000, 0xFF000000, 0x401008};
    memcpy(words, start, sizeof start);
    memcpy(words + 19, format, sizeof format);
    return (Bytes){(uint8_t *)words, (size_t)(next - words) * 4};
}

void save(const char *path, size_t gap, Bytes bytes) {
    FILE *file = fopen(path, "wb");
    if (!file || fseek(file, (long)gap, SEEK_SET) || !fwrite(bytes.data, bytes.size, 1, file) || fclose(file)) {
        perror(path);
        exit(1);
    }
    free(bytes.data);
}
