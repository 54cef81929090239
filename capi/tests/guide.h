// What the code in docs/c.md takes for granted.
#include <mipstream.h>
#include <vk_mem_alloc.h>

#include <algorithm>
#include <cstdio>
#include <memory>
#include <vector>

void check(int result);
