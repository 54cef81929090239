/* Square RGBA8 textures with every mip, whose texels tell which texture, level and quarter they are of. */
#ifndef DDS_H
#define DDS_H

#include <stddef.h>
#include <stdint.h>

enum { DDS_HEADER = 128 };

typedef struct Bytes {
    uint8_t *data;
    size_t size;
} Bytes;

/* Red is in the lowest byte. Quarters count across, then down. */
uint32_t texel_of(uint32_t seed, uint32_t level, uint32_t quarter);
Bytes make_dds(uint32_t side, uint32_t seed);
/* Writes the bytes after `gap` zeros, and frees them. */
void save(const char *path, size_t gap, Bytes bytes);

#endif
