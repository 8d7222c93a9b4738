/* Looks for slaves at one setting of a line, and tells which shipped profiles fit them.
 * It sends reads only. Main thread only. */
#ifndef IPE_APP_CMD_SEARCH_H
#define IPE_APP_CMD_SEARCH_H

#include "hw/link.h"
#include "ipe/app/cmd/shipped.h"

#define SEARCH_IDS 256
#define SEARCH_MAX_FITS 4

struct search_find {
    int id;
    struct hw_line line;
    usec_t turnaround;                               /* the longest seen; 0 if it only refused */
    const struct sdt_profile *fits[SEARCH_MAX_FITS]; /* the likeliest first */
    size_t fit_count;
};

struct search {
    const struct hw_request *questions; /* any reply to one of them shows a slave, even a refusal */
    size_t question_count;
    usec_t timeout;
    const struct shipped *shipped;
    bool show_frames;

    void *context;
    bool (*going_on)(void *context, int id); /* before each question; false ends the search */
    void (*found)(void *context, const struct search_find *find);
    void (*garbled)(void *context, const struct hw_result *result); /* from no one sure slave */
};

/* Looks for those IDs that are `wanted`. False, with the reason, if the line cannot be used. */
bool search_line(const struct search *search, const struct hw_line *line,
                 const bool wanted[SEARCH_IDS], struct hw_result *result);

/* Whether the slave answers the first question in time. The callbacks are not called. */
bool search_ask_once(const struct search *search, const struct hw_line *line, int id);

/* What one question that nobody answers takes. */
usec_t search_question_time(const struct search *search, const struct hw_line *line);

#endif
