/* expat, with the differences between its releases hidden. */
#ifndef BASE_EXPAT_H
#define BASE_EXPAT_H

#include <expat.h>

static inline int expat_current_line(XML_Parser parser)
{
#if XML_MAJOR_VERSION * 100 + XML_MINOR_VERSION >= 209
    return (int)XML_GetCurrentLineNumber64(parser);
#else
    return (int)XML_GetCurrentLineNumber(parser);
#endif
}

#endif
