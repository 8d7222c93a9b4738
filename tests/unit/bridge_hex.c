#include "tests/unit/bridge_hex.h"

#include <stdlib.h>

const struct buf *from_hex(const char *hex)
{
    static struct buf bytes;

    buf_free(&bytes);
    for (; *hex; hex++) {
        if (*hex == ' ')
            continue;
        char pair[3] = {hex[0], hex[1]};
        buf_append(&bytes, &(unsigned char){(unsigned char)strtoul(pair, NULL, 16)}, 1);
        hex++;
    }
    return &bytes;
}

const char *to_hex(struct buf *bytes)
{
    static struct buf hex;

    buf_free(&hex);
    for (size_t i = 0; i < bytes->length; i++)
        buf_printf(&hex, "%02x", (unsigned char)bytes->data[i]);
    buf_free(bytes);
    return buf_text(&hex);
}
