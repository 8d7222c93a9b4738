#include "bridge/lwm2m/path.h"

#include <assert.h>
#include <stdio.h>
#include <string.h>

bool lwm2m_path_parse(const char *text, struct lwm2m_path *path)
{
    *path = (struct lwm2m_path){0};
    text += *text == '/';
    while (*text) {
        size_t digits = strspn(text, "0123456789");
        unsigned id = 0;
        if (digits == 0 || digits > 5 || path->depth == LWM2M_ELEMENT)
            return false;
        for (; digits > 0; digits--)
            id = id * 10 + (unsigned)(*text++ - '0');
        if (id > LWM2M_MAX_ID || (*text && *text++ != '/'))
            return false;
        path->id[path->depth++] = (uint16_t)id;
    }
    return true;
}

const char *lwm2m_path_format(const struct lwm2m_path *path, char text[LWM2M_PATH_SIZE])
{
    size_t length = 0;

    memcpy(text, "/", 2);
    for (size_t i = 0; i < path->depth; i++)
        length += (size_t)snprintf(text + length, LWM2M_PATH_SIZE - length, "/%u", path->id[i]);
    return text;
}

struct lwm2m_path lwm2m_path_child(struct lwm2m_path path, uint16_t id)
{
    assert(path.depth < LWM2M_ELEMENT);
    path.id[path.depth++] = id;
    return path;
}

struct lwm2m_path lwm2m_path_cut(struct lwm2m_path path, enum lwm2m_depth depth)
{
    while (path.depth > depth)
        path.id[--path.depth] = 0;
    return path;
}

bool lwm2m_path_within(const struct lwm2m_path *path, const struct lwm2m_path *base)
{
    return path->depth >= base->depth &&
           memcmp(path->id, base->id, base->depth * sizeof path->id[0]) == 0;
}

int lwm2m_path_compare(const struct lwm2m_path *a, const struct lwm2m_path *b)
{
    for (size_t i = 0; i < a->depth && i < b->depth; i++)
        if (a->id[i] != b->id[i])
            return a->id[i] - b->id[i];
    return a->depth - b->depth;
}
