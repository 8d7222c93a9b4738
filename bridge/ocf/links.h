/* OCF links, as /oic/res and collections list them. No I/O; any thread. */
#ifndef BRIDGE_OCF_LINKS_H
#define BRIDGE_OCF_LINKS_H

#include "bridge/coap/cbor.h"

#include <sys/socket.h>

#define OCF_MAX_LINKS 256
#define OCF_MAX_LINK_TYPES 8
#define OCF_MAX_HREF 200
#define OCF_MAX_TYPE_NAME 64

#define OCF_DEVICE_HREF "/oic/d"
#define OCF_PLATFORM_HREF "/oic/p"
#define OCF_DISCOVERY_HREF "/oic/res"

struct ocf_link {
    char *href;
    char *types[OCF_MAX_LINK_TYPES + 1]; /* up to a NULL, and each once */
    const char *write_query;             /* a constant; NULL if no interface allows writes */
    uint64_t anchor;                     /* a digest of its device's `di`; 0 if it names none */
    bool has_baseline, is_observable;
};

/* Zero-initialise it. */
struct ocf_links {
    struct ocf_link *items;
    size_t count;
    size_t skipped; /* links without a usable `href` or `rt` */
};

/* Takes an array of links, or a baseline view that holds one. NULL, or a constant text that says
 * what is wrong. The caller frees `links` either way. */
const char *ocf_links_parse(const struct cbor_item *reply, struct ocf_links *links);
void ocf_links_free(struct ocf_links *links);

/* Adds a link of one type, unless the `href` is there already. */
void ocf_links_ensure(struct ocf_links *links, const char *href, const char *type);

/* The anchor of the device's own links. A directory also lists those of other devices. */
uint64_t ocf_links_own_anchor(const struct ocf_links *links, const char *di);

/* It differs for links that differ in more than their anchors. */
uint64_t ocf_link_digest(uint64_t digest, const struct ocf_link *link);

bool ocf_link_has_type(const struct ocf_link *link, const char *type);
const char *ocf_link_device_type(const struct ocf_link *link); /* "oic.d.light", or NULL */

/* The port of the links' unsecured endpoint on the host that answered, or 0 if that is the port
 * that answered or there is none. Other hosts are never followed. */
uint16_t ocf_links_other_port(const struct cbor_item *reply,
                              const struct sockaddr_storage *answered);

/* A text member that has no NUL in it; NULL for anything else. */
const char *ocf_text_member(const struct cbor_item *map, const char *key);

#endif
