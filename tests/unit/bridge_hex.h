/* Bytes as hexadecimal text, for tests of wire formats. Each result lasts until the next call. */
#ifndef TESTS_UNIT_BRIDGE_HEX_H
#define TESTS_UNIT_BRIDGE_HEX_H

#include "base/buf.h"

/* Spaces are skipped. */
const struct buf *from_hex(const char *hex);

/* Frees the bytes. */
const char *to_hex(struct buf *bytes);

#endif
