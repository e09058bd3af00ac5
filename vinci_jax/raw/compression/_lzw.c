/* A decoder of `.Z` files: the LZW of the Unix `compress` program.
 *
 * Every string in the table has been written to the output before: it is one decoded string and
 * the first byte of the one after. So the table holds only where each decoded string starts.
 * Entry n runs from start[n] up to and including start[n + 1], and decoding a code is one copy.
 *
 * Codes come in groups of eight, which fill `width` bytes. A change of width, and a CLEAR, skip
 * what is left of the group.
 *
 * With LZW_WITHOUT_PYTHON defined this is plain C, which is how it is fuzzed.
 */
#ifndef LZW_WITHOUT_PYTHON
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#endif

#include <errno.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <unistd.h>

#ifndef CHUNK
#define CHUNK 32768 /* bytes read at a time: few enough to stay in the cache */
#endif
#define INLINE static inline __attribute__((always_inline))
#define RARELY(condition) __builtin_expect(!!(condition), 0)

enum {
    CLEAR = 256,
    MIN_WIDTH = 9,
    MAX_WIDTH = 16,
    GROUP = 8,
    STRIDE = 16,                  /* bytes copied at once, however short the string */
    SLACK = (GROUP + 1) * STRIDE, /* room that a group of short strings may write to */
    AHEAD = 1024,                 /* how early the output is fetched into the cache */
    /* The output begins with the 256 single bytes, so that they are copied like any string, and
     * then a gap, which makes CLEAR look like a long string and so saves a test for it. */
    PREFIX = 320,
};

typedef enum { GOING, DONE, UNREADABLE, BAD_HEADER, BAD_WIDTH, BAD_CODE } Status;

/* As read(2). */
typedef ptrdiff_t (*Reader)(void *source, uint8_t *into, size_t count);

typedef struct {
    uint8_t *out;
    size_t at, end;  /* where the next string goes, and where the output ends */
    unsigned next;   /* the entry that the next code completes */
    unsigned first;  /* the first entry that is no single byte and no CLEAR */
    unsigned width, max_width;
    uint32_t start[(1 << MAX_WIDTH) + 1];
    uint8_t input[CHUNK + sizeof(uint32_t)]; /* code_at reads past a group's end */
} Decoder;

INLINE unsigned code_at(const uint8_t *group, unsigned index, unsigned width)
{
    const uint8_t *p = group + index * width / 8;
    if (width == 16)
        return p[0] | p[1] << 8;
    uint32_t word = p[0] | p[1] << 8 | p[2] << 16 | (uint32_t)p[3] << 24;
    return word >> index * width % 8 & ((1u << width) - 1);
}

INLINE void copy_stride(uint8_t *to, const uint8_t *from)
{
    uint8_t held[STRIDE]; /* the two may overlap */
    memcpy(held, from, STRIDE);
    memcpy(to, held, STRIDE);
}

/* Codes `index` to `count` of a group, whatever they are, writing no byte too many. */
static Status decode_carefully(Decoder *d, const uint8_t *group, unsigned index, unsigned count)
{
    for (; index < count && d->at < d->end; index++) {
        unsigned code = code_at(group, index, d->width);
        if (code == CLEAR && d->first > CLEAR && d->at > PREFIX) {
            d->next = CLEAR;
            d->width = MIN_WIDTH;
            break;
        }
        if (code > (d->next < d->first ? 255 : d->next))
            return BAD_CODE;
        if (d->next < 1u << d->max_width)
            d->start[++d->next] = (uint32_t)d->at;
        size_t from = code < 256 ? code : d->start[code];
        size_t length = code < 256 ? 1 : d->start[code + 1] - from + 1;
        if (length > d->end - d->at)
            length = d->end - d->at;
        /* The newest entry ends with the first byte that is written here. */
        memcpy(d->out + d->at, d->out + from, length - 1);
        d->out[d->at + length - 1] = d->out[from + length - 1];
        d->at += length;
        if (d->next == 1u << d->width && d->width < d->max_width) {
            d->width++;
            break;
        }
    }
    return d->at < d->end ? GOING : DONE;
}

/* Up to `groups` whole groups of one width. Returns how many codes it decoded: it stops at the
 * first that needs care. If the table is `growing`, it must have room for them all. */
INLINE size_t decode_quickly(Decoder *d, const uint8_t *group, size_t groups, unsigned width,
                             int growing)
{
    uint8_t *const out = d->out;
    uint32_t *const start = d->start;
    const size_t safe = d->end - SLACK;
    size_t at = d->at, next = d->next, done = 0;
    for (; done < groups * GROUP && at <= safe; done += GROUP, group += width) {
        __builtin_prefetch((void *)((uintptr_t)out + at + AHEAD), 1);
#pragma GCC unroll 8
        for (unsigned index = 0; index < GROUP; index++) {
            size_t code = code_at(group, index, width);
            if (growing && RARELY(code >= next)) {
                done += index;
                goto stop;
            }
            size_t from = start[code], length = start[code + 1] - from + (code >= CLEAR);
            copy_stride(out + at, out + from);
            if (RARELY(length > STRIDE)) {
                if (code == CLEAR || at + length > safe) {
                    done += index;
                    goto stop;
                }
                for (size_t copied = STRIDE; copied < length; copied += STRIDE)
                    copy_stride(out + at + copied, out + from + copied);
            }
            if (growing)
                start[++next] = (uint32_t)at;
            at += length;
        }
    }
stop:
    d->at = at;
    d->next = (unsigned)next;
    return done;
}

/* As many of the codes in `size` bytes as need no care. Returns their number. */
static size_t decode_run(Decoder *d, const uint8_t *input, size_t size)
{
    size_t groups = size / d->width, vacant = (1u << d->width) - d->next;
    if (d->first == CLEAR || d->next < d->first)
        return 0;
    if (!vacant)
        return d->width == 16 ? decode_quickly(d, input, groups, 16, 0)
                              : decode_quickly(d, input, groups, d->width, 0);
    if (groups > (vacant - 1) / GROUP)
        groups = (vacant - 1) / GROUP;
    switch (d->width) { /* A width that the compiler knows makes every shift a constant. */
    case 16: return decode_quickly(d, input, groups, 16, 1);
    case 15: return decode_quickly(d, input, groups, 15, 1);
    case 14: return decode_quickly(d, input, groups, 14, 1);
    case 13: return decode_quickly(d, input, groups, 13, 1);
    default: return decode_quickly(d, input, groups, d->width, 1);
    }
}

static Status begin(Decoder *d, const uint8_t *header)
{
    if (header[0] != 0x1f || header[1] != 0x9d)
        return BAD_HEADER;
    d->max_width = header[2] & 0x1f;
    if (d->max_width < MIN_WIDTH || d->max_width > MAX_WIDTH)
        return BAD_WIDTH;
    d->first = header[2] & 0x80 ? CLEAR + 1 : CLEAR; /* compress 2.0 had no CLEAR */
    d->next = d->first - 1;
    d->width = MIN_WIDTH;
    for (unsigned code = 0; code < 256; code++)
        d->start[code] = d->out[code] = (uint8_t)code;
    d->start[CLEAR] = CLEAR;
    return GOING;
}

/* Decode into out[PREFIX:size], until that is full or the stream ends; `d->at` says how far.
 * `size` is from PREFIX to UINT32_MAX. The format has no end mark: a cut-off stream is DONE too. */
static Status decode(Decoder *d, Reader reader, void *source, uint8_t *out, size_t size)
{
    const size_t chunk = size < CHUNK ? size : CHUNK;
    size_t used = 0, held = 0;
    int begun = 0, ended = 0;
    Status status = GOING;
    d->out = out;
    d->at = PREFIX;
    d->end = size;
    while (status == GOING) {
        if (held - used < MAX_WIDTH && !ended) {
            memmove(d->input, d->input + used, held - used);
            held -= used;
            used = 0;
            ptrdiff_t count = reader(source, d->input + held, chunk - held);
            if (count < 0)
                return UNREADABLE;
            held += (size_t)count;
            ended = !count;
        } else if (!begun) {
            status = held < 3 ? BAD_HEADER : begin(d, d->input);
            used = 3;
            begun = 1;
        } else if (held - used < d->width) {
            unsigned count = (unsigned)(held - used) * 8 / d->width;
            status = decode_carefully(d, d->input + used, 0, count);
            return status == GOING ? DONE : status;
        } else {
            size_t width = d->width, done = decode_run(d, d->input + used, held - used);
            used += done / GROUP * width;
            if (held - used >= width) {
                status = decode_carefully(d, d->input + used, done % GROUP, GROUP);
                used += width;
            }
        }
    }
    return status;
}

#ifndef LZW_WITHOUT_PYTHON

typedef struct {
    int descriptor, error;
} File;

static ptrdiff_t read_file(void *source, uint8_t *into, size_t count)
{
    File *file = source;
    ptrdiff_t got;
    do
        got = read(file->descriptor, into, count);
    while (got < 0 && errno == EINTR);
    file->error = errno;
    return got;
}

static PyObject *decode_into(PyObject *module, PyObject *arguments)
{
    File file;
    Py_buffer out;
    Decoder *d = NULL;
    PyObject *result = NULL;
    (void)module;
    if (!PyArg_ParseTuple(arguments, "iw*", &file.descriptor, &out))
        return NULL;
    if (out.len < PREFIX || (uint64_t)out.len > UINT32_MAX)
        PyErr_SetString(PyExc_OverflowError, "the buffer must hold from PREFIX bytes to 4 GiB");
    else if (!(d = PyMem_Malloc(sizeof *d)))
        PyErr_NoMemory();
    else {
        Status status;
        Py_BEGIN_ALLOW_THREADS
        status = decode(d, read_file, &file, out.buf, (size_t)out.len);
        Py_END_ALLOW_THREADS
        if (status == DONE)
            result = PyLong_FromSize_t(d->at - PREFIX);
        else if (status == UNREADABLE) {
            errno = file.error;
            PyErr_SetFromErrno(PyExc_OSError);
        } else if (status == BAD_HEADER)
            PyErr_SetString(PyExc_ValueError, "it has no whole .Z header");
        else if (status == BAD_WIDTH)
            PyErr_Format(PyExc_ValueError, "codes of %u bits, not 9 to 16", d->max_width);
        else
            PyErr_Format(PyExc_ValueError, "an unknown code after %zu bytes", d->at - PREFIX);
    }
    PyMem_Free(d);
    PyBuffer_Release(&out);
    return result;
}

static PyMethodDef methods[] = {
    {"decode_into", decode_into, METH_VARARGS, "Decode an open .Z file into buffer[PREFIX:]."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, .m_name = "_lzw", .m_doc = "A decoder of .Z files.", .m_methods = methods,
};

PyMODINIT_FUNC PyInit__lzw(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddIntConstant(module, "PREFIX", PREFIX) < 0)
        Py_CLEAR(module);
    return module;
}

#endif
