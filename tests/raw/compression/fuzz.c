/* fuzz SEED COUNT: random streams, sound and damaged, through the decoder and through a textbook
 * one. Exits with 1 at the first difference. test_fuzz.py builds and runs it. */
#define LZW_WITHOUT_PYTHON
#define CHUNK 512
#include "_lzw.c"

#include <stdio.h>
#include <stdlib.h>

#define UNCHECKED __attribute__((no_sanitize("address", "undefined"))) static
enum { MOST_CODES = 150000, MOST_OUTPUT = 1 << 21 };

static uint64_t state;
static uint8_t stream[4 * MOST_CODES], expected[MOST_OUTPUT];

UNCHECKED unsigned below(unsigned bound)
{
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (unsigned)((state >> 32) * bound >> 32);
}

/* The bit at which the group that holds `bit` ends, if groups began at `origin`. */
UNCHECKED size_t group_end(size_t bit, size_t origin, unsigned width)
{
    return origin + (bit - origin + 8 * width - 1) / (8 * width) * (8 * width);
}

UNCHECKED size_t invent(unsigned codes)
{
    unsigned most = below(2) ? 16 : 9 + below(8), clears = below(8) != 0, width = 9;
    unsigned known = 0, clear_odds = 1 + below(4 * codes + 1), long_odds = 1u << below(10);
    size_t bit = 24, origin = 24;
    memset(stream, 0, 32);
    memcpy(stream, (uint8_t[]){0x1f, 0x9d, (uint8_t)(most | clears << 7)}, 3);
    for (unsigned n = 0; n < codes; n++) {
        unsigned code = !known ? below(256) : !below(long_odds) ? known - below(3) : below(known);
        if (known && clears && !below(clear_odds))
            code = CLEAR;
        code &= (1u << width) - 1;
        memset(stream + bit / 8 + 1, 0, 24);
        for (unsigned byte = 0; byte < 3; byte++)
            stream[bit / 8 + byte] |= (uint8_t)(code << bit % 8 >> 8 * byte);
        bit += width;
        int clear = clears && code == CLEAR;
        known = clear ? 0 : !known ? 256 + clears : known + (known < 1u << most);
        if (clear || (known == 1u << width && width < most)) {
            origin = bit = group_end(bit, origin, width);
            width = clear ? 9 : width + 1;
        }
    }
    size_t size = (bit + 7) / 8;
    for (unsigned flips = below(2) ? 0 : 1 + below(3); flips; flips--)
        stream[below(size)] ^= (uint8_t)(1 + below(255));
    return below(4) ? size : below(size + 1);
}

/* Each entry is an earlier one and a byte. Returns whether the stream is sound up to `room`. */
UNCHECKED int textbook(size_t size, size_t room, size_t *count)
{
    static uint16_t parent[1 << 16];
    static uint8_t last[1 << 16], stack[1 << 16], head;
    unsigned most = stream[2] & 31, clears = stream[2] >> 7, width = 9, vacant = 256 + clears;
    int previous = -1;
    *count = 0;
    if (size < 3 || stream[0] != 0x1f || stream[1] != 0x9d || most < 9 || most > 16)
        return 0;
    for (size_t bit = 24, origin = 24; bit + width <= 8 * size && *count < room;) {
        const uint8_t *p = stream + bit / 8;
        unsigned code = (p[0] | p[1] << 8 | p[2] << 16) >> bit % 8 & ((1u << width) - 1);
        unsigned depth = 0, link = code;
        bit += width;
        if (clears && code == CLEAR && *count) {
            origin = bit = group_end(bit, origin, width);
            width = 9, vacant = 257, previous = -1;
            continue;
        }
        if (code > (previous < 0 ? 255 : vacant))
            return 0;
        if (code == vacant)
            stack[depth++] = head, link = previous;
        for (; link > 255; link = parent[link])
            stack[depth++] = last[link];
        stack[depth++] = head = (uint8_t)link;
        while (depth && *count < room)
            expected[(*count)++] = stack[--depth];
        if (previous >= 0 && vacant < 1u << most)
            parent[vacant] = (uint16_t)previous, last[vacant++] = head;
        previous = code;
        if (vacant == 1u << width && width < most)
            origin = bit = group_end(bit, origin, width++);
    }
    return 1;
}

typedef struct {
    size_t at, size, most;
} Source;

static ptrdiff_t read_some(void *opaque, uint8_t *into, size_t count)
{
    Source *source = opaque;
    if (count > source->most)
        count = source->most;
    if (count > source->size - source->at)
        count = source->size - source->at;
    memcpy(into, stream + source->at, count);
    source->at += count;
    return (ptrdiff_t)count;
}

int main(int argc, char **argv)
{
    if (argc != 3)
        return 2;
    state = strtoull(argv[1], NULL, 10);
    long inputs = atol(argv[2]), refused = 0, filled = 0, full_tables = 0;
    Decoder *d = calloc(1, sizeof *d);
    uint8_t *arena = calloc(1, PREFIX + MOST_OUTPUT);
    for (long n = 0; n < inputs; n++) {
        long rarity = n < 200000 ? 64 : 2048; /* of long streams, which take most of the time */
        unsigned codes = below(n % (128 * rarity) == 0 ? MOST_CODES : n % rarity == 0 ? 1500 : 32);
        Source source = {0, invent(codes), below(8) ? CHUNK : 1 + below(40)};
        size_t count, room = below(2) ? MOST_OUTPUT : below(6 * codes + 200);
        int sound = textbook(source.size, room, &count);
        /* It ends where the allocation does, so that one byte too many is caught. */
        uint8_t *out = arena + MOST_OUTPUT - room;
        Status status = decode(d, read_some, &source, out, PREFIX + room);
        if ((status == DONE) != sound || d->at != PREFIX + count ||
            memcmp(out + PREFIX, expected, count)) {
            fprintf(stderr, "input %ld: status %d with %zu bytes, but expected %s with %zu\n", n,
                    status, d->at - PREFIX, sound ? "success" : "failure", count);
            return 1;
        }
        refused += !sound;
        filled += count == room;
        full_tables += count && d->next == 1 << MAX_WIDTH;
    }
    printf("{\"inputs\": %ld, \"refused\": %ld, \"filled\": %ld, \"full_tables\": %ld}\n", inputs,
           refused, filled, full_tables);
    free(arena);
    free(d);
    return 0;
}
