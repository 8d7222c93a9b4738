#include "bridge/ocf/links.h"

#include "base/memory.h"
#include "base/text.h"
#include "bridge/coap/url.h"
#include "bridge/ocf/address.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#define POLICY_OBSERVABLE 2
#define ANCHOR_SCHEME "ocf://"
#define TYPE_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_:"

static const char *text_of(const struct cbor_item *item)
{
    return item && item->type == CBOR_TEXT && strlen(item->bytes) == item->length ? item->bytes
                                                                                  : NULL;
}

const char *ocf_text_member(const struct cbor_item *map, const char *key)
{
    return text_of(cbor_member(map, key));
}

static const struct cbor_item *elements(const struct cbor_item *array)
{
    return array && array->type == CBOR_ARRAY ? array->first : NULL;
}

static const struct cbor_item *link_array(const struct cbor_item *reply)
{
    const struct cbor_item *links = cbor_member(reply, "links");

    if (!links && reply->type == CBOR_ARRAY && !cbor_member(reply->first, "href"))
        links = cbor_member(reply->first, "links");
    return links ? links : reply;
}

static bool lists(const struct cbor_item *array, const char *text)
{
    for (const struct cbor_item *item = elements(array); item; item = item->next) {
        if (text_of(item) && strcmp(item->bytes, text) == 0)
            return true;
    }
    return false;
}

static bool is_href(const char *text)
{
    if (!text || text[0] != '/' || strlen(text) > OCF_MAX_HREF)
        return false;
    for (const char *at = text; *at; at++) {
        if ((unsigned char)*at < ' ' || *at == '?' || *at == '#' ||
            (*at == '/' && (at[1] == '/' || at[1] == '\0')))
            return false;
    }
    return true;
}

static bool is_type_name(const char *text)
{
    return text && *text && strlen(text) <= OCF_MAX_TYPE_NAME &&
           text[strspn(text, TYPE_CHARACTERS)] == '\0';
}

static uint64_t uuid_digest(const char *text)
{
    char uuid[40] = "";

    for (size_t i = 0; i < sizeof uuid - 1 && text[i] && text[i] != '/'; i++)
        uuid[i] = (char)tolower((unsigned char)text[i]);
    return text_hash(TEXT_HASH_START, uuid) | 1;
}

static void free_link(struct ocf_link *link)
{
    free(link->href);
    for (char **type = link->types; *type; type++)
        free(*type);
}

static void append(struct ocf_links *links, const struct ocf_link *link)
{
    struct ocf_link *items =
        memory_checked(reallocarray(links->items, links->count + 1, sizeof *items));

    items[links->count++] = *link;
    links->items = items;
}

static bool read_link(const struct cbor_item *map, struct ocf_link *link)
{
    const char *href = ocf_text_member(map, "href");
    const char *anchor = ocf_text_member(map, "anchor");
    const struct cbor_item *interfaces = cbor_member(map, "if");
    const struct cbor_item *policy = cbor_member(cbor_member(map, "p"), "bm");
    size_t count = 0;

    if (!is_href(href))
        return false;
    for (const struct cbor_item *type = elements(cbor_member(map, "rt")); type; type = type->next) {
        if (count == OCF_MAX_LINK_TYPES || !is_type_name(text_of(type)))
            return false;
        if (!ocf_link_has_type(link, type->bytes))
            memory_set_text(&link->types[count++], type->bytes);
    }
    memory_set_text(&link->href, href);
    if (anchor && strncmp(anchor, ANCHOR_SCHEME, strlen(ANCHOR_SCHEME)) == 0)
        link->anchor = uuid_digest(anchor + strlen(ANCHOR_SCHEME));
    link->write_query = lists(interfaces, "oic.if.a")    ? "if=oic.if.a"
                        : lists(interfaces, "oic.if.rw") ? "if=oic.if.rw"
                                                         : NULL;
    link->has_baseline = lists(interfaces, "oic.if.baseline");
    link->is_observable =
        policy && policy->type == CBOR_INTEGER && (policy->integer & POLICY_OBSERVABLE);
    return count > 0;
}

const char *ocf_links_parse(const struct cbor_item *reply, struct ocf_links *links)
{
    const struct cbor_item *array = link_array(reply);

    if (array->type != CBOR_ARRAY)
        return "it is not a list of links";
    if (array->length > OCF_MAX_LINKS)
        return "it has more than 256 links";
    for (const struct cbor_item *map = array->first; map; map = map->next) {
        struct ocf_link link = {0};

        if (read_link(map, &link)) {
            append(links, &link);
        } else {
            free_link(&link);
            links->skipped++;
        }
    }
    return NULL;
}

void ocf_links_free(struct ocf_links *links)
{
    for (size_t i = 0; i < links->count; i++)
        free_link(&links->items[i]);
    free(links->items);
    *links = (struct ocf_links){0};
}

static const struct ocf_link *find_link(const struct ocf_links *links, const char *href)
{
    for (size_t i = 0; i < links->count; i++) {
        if (strcmp(links->items[i].href, href) == 0)
            return &links->items[i];
    }
    return NULL;
}

void ocf_links_ensure(struct ocf_links *links, const char *href, const char *type)
{
    struct ocf_link link = {0};

    if (find_link(links, href))
        return;
    memory_set_text(&link.href, href);
    memory_set_text(&link.types[0], type);
    append(links, &link);
}

uint64_t ocf_links_own_anchor(const struct ocf_links *links, const char *di)
{
    uint64_t own = uuid_digest(di), only = 0;

    for (size_t i = 0; i < links->count; i++) {
        uint64_t anchor = links->items[i].anchor;

        if (anchor && only && anchor != only)
            return own;
        if (anchor)
            only = anchor;
    }
    return only ? only : own;
}

uint64_t ocf_link_digest(uint64_t digest, const struct ocf_link *link)
{
    const char flags[] = {(char)('0' + link->has_baseline + 2 * link->is_observable), '\0'};

    digest = text_hash(text_hash(digest, link->href), flags);
    for (char *const *type = link->types; *type; type++)
        digest = text_hash(digest, *type);
    return text_hash(digest, link->write_query ? link->write_query : "");
}

bool ocf_link_has_type(const struct ocf_link *link, const char *type)
{
    for (char *const *own = link->types; *own; own++) {
        if (strcmp(*own, type) == 0)
            return true;
    }
    return false;
}

const char *ocf_link_device_type(const struct ocf_link *link)
{
    bool is_device = ocf_link_has_type(link, "oic.wk.d");

    for (char *const *type = link->types; *type; type++) {
        if (strncmp(*type, "oic.d.", 6) == 0 ||
            (is_device && strcmp(link->href, OCF_DEVICE_HREF) == 0 && strncmp(*type, "x.", 2) == 0))
            return *type;
    }
    return NULL;
}

uint16_t ocf_links_other_port(const struct cbor_item *reply,
                              const struct sockaddr_storage *answered)
{
    const struct cbor_item *link = elements(link_array(reply));
    uint16_t port = 0;

    while (link && !elements(cbor_member(link, "eps")))
        link = link->next;
    for (const struct cbor_item *ep = elements(cbor_member(link, "eps")); ep; ep = ep->next) {
        const char *text = ocf_text_member(ep, "ep");
        struct coap_url url;
        struct sockaddr_storage address;

        if (!text || !coap_url_parse(text, &url) || url.secure ||
            !coap_url_address(&url, &address) || !ocf_same_host(&address, answered))
            continue;
        if (url.port == ocf_address_port(answered))
            return 0;
        if (!port)
            port = url.port;
    }
    return port;
}
