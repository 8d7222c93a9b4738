/* A program's commands. Each is a constant description, from which its command line is parsed
 * and its help is printed. Main thread only. */
#ifndef BASE_COMMAND_H
#define BASE_COMMAND_H

#include "base/clock.h"
#include "base/diag.h"

#include <stdio.h>

#define CMD_MAX_OPTIONS 24
#define CMD_ANY_NUMBER (-1)

enum cmd_exit {
    CMD_OK,
    CMD_FAILED,
    CMD_BAD_USAGE, /* or configuration */
};

struct cmd_option {
    const char *name;
    const char *argument; /* as the help shows it; NULL if it takes none */
    const char *help;
    char letter; /* or 0 */
};

#define CMD_JSON_OPTION                                                                            \
    {                                                                                              \
        "json", NULL, "print JSON", 0                                                              \
    }

struct cmd_call;

struct cmd {
    const char *name;
    const char *synopsis; /* what follows the name */
    const char *summary;
    const char *details;
    struct cmd_option options[CMD_MAX_OPTIONS];
    int min_operands;
    int max_operands;
    int (*run)(const struct cmd_call *call); /* returns the exit status */
};

/* A parsed command line. Its strings are argv's. */
struct cmd_call {
    const struct cmd *cmd;
    const char *values[CMD_MAX_OPTIONS];
    char **operands;
    int operand_count;
};

struct cmd_program {
    const char *name;
    const char *summary;
    const struct cmd *const *commands;
    size_t command_count;
};

/* All of main(): help, version, and the choice of a command. Returns the exit status. */
int cmd_main(const struct cmd_program *program, int argc, char **argv);

/* The option's argument, "" for one that takes none, or NULL if it was not given. */
const char *cmd_value(const struct cmd_call *call, const char *option);

/* These leave the result alone if the option was not given. They return false, having said why, if
 * its argument is bad. `choices` ends in NULL. */
bool cmd_choice(const struct cmd_call *call, const char *option, const char *const *choices,
                int *index);
bool cmd_integer(const struct cmd_call *call, const char *option, int min, int max, int *value);
bool cmd_duration(const struct cmd_call *call, const char *option, usec_t *value);

/* Like cmd_choice, for an operand. `what` is for the message. */
bool cmd_pick(const char *what, const char *word, const char *const *choices, int *index);

/* Decimal or 0x hex, without a sign. Says nothing. */
bool cmd_parse_integer(const char *text, int min, int max, int *value);

/* Prints the problems, frees them, and returns CMD_BAD_USAGE. */
int cmd_report(struct diag_list *problems);

/* Prints the text on stdout and frees it. Returns the exit status. */
int cmd_print(struct buf *text);

/* Prints a line on stderr, after the program's name, and returns `status`. */
int cmd_say(int status, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Holds SIGINT and SIGTERM back, so that they never end the program in the middle of a frame,
 * with the line's driver on. Call it before starting threads. */
void cmd_defer_interrupts(void);

/* Whether one of the two has come since then. The first waits for it until that monotonic time. */
bool cmd_wait_for_interrupt(usec_t until);
bool cmd_interrupted(void);

#endif
