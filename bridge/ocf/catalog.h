/* The properties of common standard resource types. A reply mixes the properties of all of a
 * resource's types in one map, and only a type's definition tells which are its own. Any thread. */
#ifndef BRIDGE_OCF_CATALOG_H
#define BRIDGE_OCF_CATALOG_H

#include <stddef.h>

#define OCF_MAX_KNOWN_PROPERTIES 8

enum ocf_kind {
    OCF_BOOLEAN,
    OCF_INTEGER,
    OCF_NUMBER, /* a device may send a whole one as an integer */
    OCF_STRING,
};

enum ocf_property_flag {
    OCF_REQUIRED = 1,
    OCF_READ_ONLY = 2,
    OCF_ARRAY = 4,
};

struct ocf_known_property {
    const char *name;
    enum ocf_kind kind;
    unsigned flags;
};

struct ocf_known_type {
    const char *name;
    struct ocf_known_property properties[OCF_MAX_KNOWN_PROPERTIES + 1]; /* up to a NULL name */
};

extern const struct ocf_known_type ocf_catalog[]; /* up to a NULL name */

/* NULL for what is not known. `type` may be NULL. */
const struct ocf_known_type *ocf_catalog_find(const char *name);
const struct ocf_known_property *ocf_catalog_property(const struct ocf_known_type *type,
                                                      const char *name);

#endif
