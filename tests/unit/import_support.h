/* Shared by the tests of the importer. Each case is a file, and either the points that it means or
 * the message that it must get. */
#ifndef TESTS_UNIT_IMPORT_SUPPORT_H
#define TESTS_UNIT_IMPORT_SUPPORT_H

#include "sdt/import.h"
#include "tests/unit/sdt_support.h"

#define PLACED "name,table,address,type"
#define ONE_ROW(titles, cells) PLACED "," titles "\np,holding,0x0,u16," cells "\n"

/* What the next import is given. Each import resets it. */
extern struct sdt_import_options options;
extern struct diag_list notes;

/* The profile, or NULL. */
struct sdt_profile *import(const char *table, struct diag_list *problems);

/* `points` is a summary, such as "p hr0 uint16 *0.1 V rw; q co1 bool". */
void assert_means(const char *table, const char *points);
void assert_stops(const char *table, const char *message);
void assert_noted(const char *note);

/* Puts each case's first text between the two parts of a file. Its second is a summary, or ! and a
 * message. */
void assert_each_means(const char *before, const char *after, const char *const cases[][2],
                       size_t count);

int reset_import(void **state);

#endif
