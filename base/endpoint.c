#include "base/endpoint.h"

#include <ctype.h>
#include <stdint.h>
#include <string.h>

bool endpoint_parse_port(const char *text, size_t length, int *port)
{
    int value = 0;

    for (size_t i = 0; i < length; i++) {
        if (!isdigit((unsigned char)text[i]) || value > UINT16_MAX)
            return false;
        value = value * 10 + (text[i] - '0');
    }
    if (value < 1 || value > UINT16_MAX)
        return false;
    *port = value;
    return true;
}

bool endpoint_parse(const char *text, size_t length, char host[ENDPOINT_HOST_SIZE], int *port)
{
    bool bracketed = length > 0 && text[0] == '[';
    const char *marks = bracketed ? ":.%" : "-._";
    const char *end = text + length;
    const char *first = bracketed ? text + 1 : text;
    const char *rest = first;

    while (rest < end && (isalnum((unsigned char)*rest) || (*rest && strchr(marks, *rest))))
        rest++;
    size_t host_length = (size_t)(rest - first);

    if (host_length == 0 || host_length >= ENDPOINT_HOST_SIZE)
        return false;
    memcpy(host, first, host_length);
    host[host_length] = '\0';

    if (bracketed && (rest == end || *rest++ != ']'))
        return false;
    return rest == end ||
           (*rest == ':' && endpoint_parse_port(rest + 1, (size_t)(end - rest - 1), port));
}
