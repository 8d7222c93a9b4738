#include "sdt/identify.h"

#include "sdt/codec.h"

#include <stdlib.h>

bool sdt_identify_passes(const struct sdt_identify_check *check, const uint16_t *words)
{
    char text[SDT_VALUE_SIZE];
    if (!sdt_decode(check->point, words, text))
        return false;
    if (check->point->kind == SDT_KIND_STRING)
        return true;
    double value = check->point->type == SDT_BOOL ? text[0] == 't' : strtod(text, NULL);
    return value >= check->min && value <= check->max;
}
