/* CBOR (RFC 8949), as SenML and OCF use it. No I/O; any thread.
 *
 * It is our own because Debian 12 and Buildroot have no CBOR library in common. */
#ifndef BRIDGE_COAP_CBOR_H
#define BRIDGE_COAP_CBOR_H

#include "base/buf.h"

#include <stdint.h>

#define CBOR_MAX_DEPTH 16
#define CBOR_MAX_ITEMS 16384
#define CBOR_TAG_EPOCH 1 /* seconds since 1970 */

enum cbor_type {
    CBOR_NULL, /* also "undefined" */
    CBOR_BOOLEAN,
    CBOR_INTEGER,
    CBOR_UNSIGNED, /* only above INT64_MAX */
    CBOR_FLOAT,
    CBOR_BYTES,
    CBOR_TEXT, /* valid UTF-8 */
    CBOR_ARRAY,
    CBOR_MAP,
};

struct cbor_item {
    enum cbor_type type;
    union {
        bool boolean;
        int64_t integer;
        uint64_t big;
        double real;
        char *bytes;             /* with a NUL after them */
        struct cbor_item *first; /* of an array's elements, or a map's values */
    };
    size_t length;          /* bytes, elements or pairs */
    struct cbor_item *key;  /* in a map */
    struct cbor_item *next; /* in the same array or map */
};

/* Takes exactly one item, of definite or indefinite length. Tags are skipped, but for those that
 * change a number's value, which are refused. NULL, with a constant text in `problem`, if it is
 * malformed or beyond the limits above. */
struct cbor_item *cbor_decode(const void *bytes, size_t length, const char **problem);
void cbor_free(struct cbor_item *item); /* accepts NULL */

/* The first value under that key. NULL if there is none, or if `map` is NULL or no map. */
const struct cbor_item *cbor_member(const struct cbor_item *map, const char *key);

/* These append. An array's elements, or a map's keys and values in turn, follow its head. */
void cbor_put_null(struct buf *out);
void cbor_put_boolean(struct buf *out, bool value);
void cbor_put_integer(struct buf *out, int64_t value);
void cbor_put_unsigned(struct buf *out, uint64_t value);
void cbor_put_float(struct buf *out, double value); /* in the fewest bytes that hold it exactly */
void cbor_put_double(struct buf *out, double value);
void cbor_put_bytes(struct buf *out, const void *bytes, size_t length);
void cbor_put_text(struct buf *out, const char *text, size_t length);
void cbor_put_array(struct buf *out, size_t elements);
void cbor_put_map(struct buf *out, size_t pairs);
void cbor_put_tag(struct buf *out, uint64_t tag); /* of the item that follows */
void cbor_put_item(struct buf *out, const struct cbor_item *item);

#endif
