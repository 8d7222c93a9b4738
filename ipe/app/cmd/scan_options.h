/* What a command line asks `scan` to try. Main thread only. */
#ifndef IPE_APP_CMD_SCAN_OPTIONS_H
#define IPE_APP_CMD_SCAN_OPTIONS_H

#include "ipe/app/cmd/cmd.h"
#include "ipe/app/cmd/search.h"

#define SCAN_MAX_SETTINGS 96 /* every baud rate in every format */
#define SCAN_MAX_QUESTIONS 2

struct scan_options {
    struct hw_line settings[SCAN_MAX_SETTINGS]; /* of the one line, the likeliest first */
    size_t setting_count;
    bool wanted[SEARCH_IDS];
    struct hw_request questions[SCAN_MAX_QUESTIONS];
    size_t question_count;
    usec_t timeout;
};

/* False, having said why, if the command line is bad. */
bool scan_options_parse(const struct cmd_call *call, struct scan_options *options);

#endif
