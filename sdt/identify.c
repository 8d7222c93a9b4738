#include "sdt/identify.h"

#include "sdt/codec.h"

#include <stdlib.h>

bool sdt_clue_holds(const struct sdt_clue *clue, const uint16_t *words)
{
    char text[SDT_VALUE_SIZE];
    if (!sdt_decode(clue->point, words, text))
        return false;
    if (clue->point->kind == SDT_KIND_STRING)
        return true;
    double value = clue->point->type == SDT_BOOL ? text[0] == 't' : strtod(text, NULL);
    return value >= clue->min && value <= clue->max;
}
