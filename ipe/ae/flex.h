/* The standard layout: each mirror is a flexContainer. */
#ifndef IPE_AE_FLEX_H
#define IPE_AE_FLEX_H

#include "ipe/ae/dialect/dialect.h"

extern const struct layout flex_layout;

#endif
