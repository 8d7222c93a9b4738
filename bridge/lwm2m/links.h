/* The link format (RFC 6690), in which a device lists its objects when it registers, and an
 * instance's resources when asked to discover them. No I/O; any thread. */
#ifndef BRIDGE_LWM2M_LINKS_H
#define BRIDGE_LWM2M_LINKS_H

#include "bridge/lwm2m/path.h"

#define LWM2M_PREFIX_SIZE 48

struct lwm2m_version {
    uint8_t major, minor; /* both 0 if none is given */
};

struct lwm2m_link {
    struct lwm2m_path path;
    struct lwm2m_version version; /* of its object, whichever of the object's links gave it */
};

struct lwm2m_links {
    char prefix[LWM2M_PREFIX_SIZE]; /* of every request's path: "" or "/lwm2m" */
    bool takes_senml_cbor, takes_senml_json;
    struct lwm2m_link *items; /* ordered by path, and each once */
    size_t count;
};

/* "1.1". A third number, as some devices send, is ignored. */
bool lwm2m_version_parse(const char *text, size_t length, struct lwm2m_version *version);

/* Links that are not LwM2M paths are skipped. `prefix` holds unless the text names one. NULL, or
 * a constant text that says what is malformed; `links` is then empty. */
const char *lwm2m_links_parse(const char *text, size_t length, const char *prefix,
                              struct lwm2m_links *links);

bool lwm2m_links_have(const struct lwm2m_links *links, const struct lwm2m_path *path);
void lwm2m_links_free(struct lwm2m_links *links);

#endif
