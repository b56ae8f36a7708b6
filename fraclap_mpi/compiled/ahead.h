/* A pass alternates between streaming memory and computing in the cache. So it lists what it will
   touch next, and the loops that compute fetch a few cache lines of that on each turn. */
#pragma once
#include "lanes.h"

enum { CACHE_LINE = 64, MOST_WISHES = 12 };

/* `count` stretches of `bytes` each, `stride` bytes apart. */
typedef struct { const char *start; long bytes, stride, count; } Wish;
typedef struct { const char *at, *end; long done, made; Wish wishes[MOST_WISHES]; } Ahead;

INLINE void forget(Ahead *ahead) { ahead->at = ahead->end = 0, ahead->done = ahead->made = 0; }

INLINE void wish(Ahead *ahead, const void *start, long bytes, long stride, long count) {
    if (bytes > 0 && count > 0 && ahead->made < MOST_WISHES)
        ahead->wishes[ahead->made++] = (Wish){start, bytes, stride, count};
}

INLINE void fetch(Ahead *ahead, int lines) {
    if (ahead->at >= ahead->end) {
        if (ahead->done == ahead->made) return;
        Wish *next = ahead->wishes + ahead->done;
        ahead->at = next->start, ahead->end = next->start + next->bytes;
        next->start += next->stride;
        ahead->done += --next->count == 0;
    }
    UNROLLED for (int i = 0; i < lines; i++) __builtin_prefetch(ahead->at + i * CACHE_LINE, 0, 2);
    ahead->at += lines * CACHE_LINE;
}
