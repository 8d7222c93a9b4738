/* The address of an object, an instance, a resource or a resource instance. Any thread. */
#ifndef BRIDGE_LWM2M_PATH_H
#define BRIDGE_LWM2M_PATH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define LWM2M_MAX_ID 65534
#define LWM2M_PATH_SIZE 25

/* How many ids a path has. */
enum lwm2m_depth {
    LWM2M_ROOT,
    LWM2M_OBJECT,
    LWM2M_INSTANCE,
    LWM2M_RESOURCE,
    LWM2M_ELEMENT, /* a resource instance */
};

struct lwm2m_path {
    uint16_t id[LWM2M_ELEMENT]; /* zero beyond the depth */
    uint8_t depth;
};

/* "/3303/0/5700". The first slash may be missing, and one may follow. */
bool lwm2m_path_parse(const char *text, struct lwm2m_path *path);

/* Returns `text`. */
const char *lwm2m_path_format(const struct lwm2m_path *path, char text[LWM2M_PATH_SIZE]);

struct lwm2m_path lwm2m_path_child(struct lwm2m_path path, uint16_t id);
struct lwm2m_path lwm2m_path_cut(struct lwm2m_path path, enum lwm2m_depth depth);

/* Whether `path` is `base` or lies below it. */
bool lwm2m_path_within(const struct lwm2m_path *path, const struct lwm2m_path *base);

/* Orders paths as a walk of the tree meets them. */
int lwm2m_path_compare(const struct lwm2m_path *a, const struct lwm2m_path *b);

#endif
