#include "bridge/lwm2m/links.h"

#include "base/memory.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SPACE " \t\r\n"
#define MALFORMED "the list of links is malformed"

struct span {
    const char *start;
    size_t length;
};

/* One link as it is written. */
struct written {
    struct span target;
    struct lwm2m_version version;
    bool is_root, has_senml_cbor, has_senml_json;
};

bool lwm2m_version_parse(const char *text, size_t length, struct lwm2m_version *version)
{
    unsigned numbers[3] = {0};
    size_t part = 0;
    size_t digits = 0;

    for (size_t i = 0; i < length; i++) {
        if (text[i] == '.' && digits > 0 && part < 2) {
            part++;
            digits = 0;
        } else if (text[i] >= '0' && text[i] <= '9' && ++digits <= 2) {
            numbers[part] = numbers[part] * 10 + (unsigned)(text[i] - '0');
        } else {
            return false;
        }
    }
    *version = (struct lwm2m_version){(uint8_t)numbers[0], (uint8_t)numbers[1]};
    return part > 0 && digits > 0;
}

static bool is(struct span span, const char *text)
{
    return span.length == strlen(text) && memcmp(span.start, text, span.length) == 0;
}

static bool has_word(struct span list, const char *word)
{
    for (size_t start = 0, end = 0; end <= list.length; end++) {
        if (end < list.length && list.start[end] != ' ')
            continue;
        if (is((struct span){list.start + start, end - start}, word))
            return true;
        start = end + 1;
    }
    return false;
}

static bool take_value(const char **at, struct span *value)
{
    if (**at != '"') {
        *value = (struct span){*at, strcspn(*at, ",;" SPACE)};
        *at += value->length;
        return true;
    }
    const char *start = ++*at;
    for (; **at && **at != '"'; ++*at)
        if (**at == '\\' && (*at)[1])
            ++*at;
    *value = (struct span){start, (size_t)(*at - start)};
    if (!**at)
        return false;
    ++*at;
    return true;
}

/* Attributes may repeat, and `ver` may stand on an instance: real devices do both. */
static const char *take_link(const char **at, struct written *link)
{
    const char *close = strchr(*at, '>');

    if (**at != '<' || !close)
        return MALFORMED;
    *link = (struct written){.target = {*at + 1, (size_t)(close - *at - 1)}};
    for (*at = close + 1; *(*at += strspn(*at, SPACE)) == ';';) {
        *at += 1 + strspn(*at + 1, SPACE);
        struct span name = {*at, strcspn(*at, "=,;" SPACE)};
        struct span value = {"", 0};
        *at += name.length;
        if (**at == '=') {
            ++*at;
            if (!take_value(at, &value))
                return MALFORMED;
        }
        if (is(name, "ver") && !lwm2m_version_parse(value.start, value.length, &link->version))
            return "an object's version is malformed";
        link->is_root |= is(name, "rt") && has_word(value, "oma.lwm2m");
        link->has_senml_cbor |= is(name, "ct") && has_word(value, "112");
        link->has_senml_json |= is(name, "ct") && has_word(value, "110");
    }
    if (**at && *(*at)++ != ',')
        return MALFORMED;
    *at += strspn(*at, SPACE);
    return NULL;
}

/* The first pass, since the root link need not come first. */
static const char *take_root(const char *at, struct lwm2m_links *links, size_t *count)
{
    for (struct written link; *at; ++*count) {
        const char *problem = take_link(&at, &link);
        if (problem)
            return problem;
        if (!link.is_root && !is(link.target, "/"))
            continue;
        links->takes_senml_cbor |= link.has_senml_cbor;
        links->takes_senml_json |= link.has_senml_json;
        if (!link.is_root)
            continue;
        while (link.target.length > 0 && link.target.start[link.target.length - 1] == '/')
            link.target.length--;
        if (link.target.length >= sizeof links->prefix)
            return "the root path is too long";
        snprintf(links->prefix, sizeof links->prefix, "%.*s", (int)link.target.length,
                 link.target.start);
    }
    return NULL;
}

static void add_link(struct lwm2m_links *links, struct written link)
{
    size_t shared = strlen(links->prefix);
    struct lwm2m_link *item = &links->items[links->count];
    char path[LWM2M_PATH_SIZE + 1];

    if (link.target.length > shared && strncmp(link.target.start, links->prefix, shared) == 0 &&
        link.target.start[shared] == '/')
        link.target = (struct span){link.target.start + shared, link.target.length - shared};
    if (link.is_root || link.target.length >= sizeof path)
        return;
    snprintf(path, sizeof path, "%.*s", (int)link.target.length, link.target.start);
    item->version = link.version;
    if (lwm2m_path_parse(path, &item->path) && item->path.depth > LWM2M_ROOT)
        links->count++;
}

static int compare_links(const void *a, const void *b)
{
    return lwm2m_path_compare(&((const struct lwm2m_link *)a)->path,
                              &((const struct lwm2m_link *)b)->path);
}

static void tidy(struct lwm2m_links *links)
{
    struct lwm2m_link *items = links->items;
    size_t kept = 0;

    qsort(items, links->count, sizeof *items, compare_links);
    for (size_t first = 0, end = 0; first < links->count; first = end) {
        struct lwm2m_version version = {0};
        for (; end < links->count && items[end].path.id[0] == items[first].path.id[0]; end++)
            if (!version.major && !version.minor)
                version = items[end].version;
        for (size_t i = first; i < end; i++)
            if (kept == 0 || compare_links(&items[kept - 1], &items[i]) != 0)
                items[kept++] = (struct lwm2m_link){items[i].path, version};
    }
    links->count = kept;
}

const char *lwm2m_links_parse(const char *text, size_t length, const char *prefix,
                              struct lwm2m_links *links)
{
    char *copy = memory_format("%.*s", (int)length, length > 0 ? text : "");
    const char *at = copy + strspn(copy, SPACE);
    size_t count = 0;

    *links = (struct lwm2m_links){0};
    snprintf(links->prefix, sizeof links->prefix, "%s", prefix);
    /* Some devices send their C string's NUL along. */
    const char *problem = strlen(copy) + 1 < length ? MALFORMED : take_root(at, links, &count);
    if (!problem) {
        links->items = memory_zeroed(count + 1, sizeof *links->items);
        for (struct written link; *at && !take_link(&at, &link);)
            add_link(links, link);
        tidy(links);
    }
    free(copy);
    return problem;
}

bool lwm2m_links_have(const struct lwm2m_links *links, const struct lwm2m_path *path)
{
    struct lwm2m_link key = {.path = *path};

    return links->count > 0 && bsearch(&key, links->items, links->count, sizeof key, compare_links);
}

void lwm2m_links_free(struct lwm2m_links *links)
{
    free(links->items);
    *links = (struct lwm2m_links){0};
}
