/* Takes a control command apart, word by word. No I/O.
 *
 * Each function that returns false or -1 has put the reason in `answer`. */
#ifndef HW_SIM_WORDS_H
#define HW_SIM_WORDS_H

#include "base/buf.h"
#include "base/clock.h"

struct sim_words {
    char *rest; /* of the line, which is cut up in place */
    struct buf *answer;
};

/* NULL at the end of the line. */
char *sim_words_next(struct sim_words *words);

/* Splits "key=value", and gives the key's index. */
int sim_words_setting(struct sim_words *words, char *word, const char *const *keys, char **value);

/* In these, `word` may be NULL, and `what` names it for the message. `choices` end in NULL. */
int sim_words_choice(struct sim_words *words, const char *word, const char *what,
                     const char *const *choices);
bool sim_words_number(struct sim_words *words, const char *word, const char *what, long min,
                      long max, long *number);
bool sim_words_duration(struct sim_words *words, const char *word, const char *what,
                        usec_t *duration);
bool sim_words_end(struct sim_words *words);

/* Always false. */
bool sim_words_fail(struct sim_words *words, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#endif
