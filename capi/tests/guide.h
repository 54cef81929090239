// What the manual's C++ takes for granted.
#include <mipstream.h>
#include <vk_mem_alloc.h>

#include <algorithm>
#include <cstdio>
#include <functional>
#include <memory>
#include <string>
#include <vector>

void check(int result);
