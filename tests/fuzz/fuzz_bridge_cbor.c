/* Whatever decodes must encode to CBOR that decodes, and encodes, to the same. */
#include "bridge/coap/cbor.h"

#include <stdlib.h>
#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *problem;
    struct cbor_item *item = cbor_decode(data, size, &problem);
    struct buf first = {0};
    struct buf second = {0};

    if (!item != !!problem)
        abort();
    if (!item)
        return 0;
    cbor_put_item(&first, item);
    struct cbor_item *again = cbor_decode(first.data, first.length, &problem);
    if (!again)
        abort();
    cbor_put_item(&second, again);
    if (first.length != second.length || memcmp(first.data, second.data, first.length) != 0)
        abort();
    buf_free(&first);
    buf_free(&second);
    cbor_free(again);
    cbor_free(item);
    return 0;
}
