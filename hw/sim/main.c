/* modbus-ipe-sim: the event loop, and all that it prints. */
#include "hw/sim/control.h"
#include "hw/sim/options.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <sys/timerfd.h>
#include <unistd.h>

#define EXIT_USAGE 2
#define MAX_COMMAND_LENGTH 4096

enum source {
    SIGNALS,
    TIMER,
    COMMANDS,
    LISTENER,
    FIRST_MASTER,
    SOURCE_COUNT = FIRST_MASTER + SIM_MAX_MASTERS,
};

struct console {
    char line[MAX_COMMAND_LENGTH];
    size_t length; /* the line's size once it is too long */
};

static void answer_line(struct sim *sim, struct console *console)
{
    struct buf answer = {0};

    if (console->length == sizeof console->line) {
        printf("error the line is too long; use at most %d bytes\n", MAX_COMMAND_LENGTH - 1);
    } else {
        console->line[console->length] = '\0';
        bool done = sim_control(sim, console->line, &answer);

        printf("%s%s%s\n", done ? "ok" : "error", answer.length ? " " : "", buf_text(&answer));
    }
    fflush(stdout);
    buf_free(&answer);
    console->length = 0;
}

/* False at the end of the input. */
static bool take_commands(struct sim *sim, struct console *console)
{
    char input[512];
    ssize_t length = read(STDIN_FILENO, input, sizeof input);

    for (ssize_t i = 0; i < length; i++) {
        if (input[i] == '\n')
            answer_line(sim, console);
        else if (input[i] != '\r' && console->length < sizeof console->line)
            console->line[console->length++] = input[i];
    }
    return length > 0;
}

static int catch_stop_signals(void)
{
    sigset_t signals;

    signal(SIGPIPE, SIG_IGN);
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGHUP);
    sigprocmask(SIG_BLOCK, &signals, NULL);
    return signalfd(-1, &signals, SFD_CLOEXEC);
}

/* A timerfd fires on time, whereas the kernel lets poll's own time-out run late. */
static void wake_at(int timer, usec_t time)
{
    struct itimerspec setting = {0};

    if (time != USEC_NEVER) {
        setting.it_value.tv_sec = (time_t)(time / USEC_PER_SEC);
        setting.it_value.tv_nsec = (long)(time % USEC_PER_SEC * 1000);
    }
    timerfd_settime(timer, TFD_TIMER_ABSTIME, &setting, NULL);
}

static void serve_port(struct sim *sim, const struct pollfd *sources)
{
    for (size_t i = 0; i < SIM_MAX_MASTERS; i++) {
        if (sources[FIRST_MASTER + i].revents)
            sim_hear(sim, &sim->port.masters[i]);
    }
    if (sources[LISTENER].revents)
        sim_port_accept(&sim->port);
}

static void loop(struct sim *sim, struct pollfd *sources)
{
    struct console console = {0};

    for (size_t i = 0; i < SOURCE_COUNT; i++)
        sources[i].events = POLLIN;
    for (;;) {
        wake_at(sources[TIMER].fd, sim_wire_send(&sim->wire));
        sources[LISTENER].fd = sim->port.listener;
        for (size_t i = 0; i < SIM_MAX_MASTERS; i++)
            sources[FIRST_MASTER + i].fd = sim->port.masters[i].fd;
        if (poll(sources, SOURCE_COUNT, -1) < 0)
            continue;
        if (sources[SIGNALS].revents)
            return;
        serve_port(sim, sources);
        if (sources[COMMANDS].revents && !take_commands(sim, &console))
            return;
    }
}

static int fail(const char *what, const char *remedy)
{
    fprintf(stderr, "modbus-ipe-sim: cannot open %s: %s; %s\n", what, strerror(errno), remedy);
    return EXIT_FAILURE;
}

static int run(struct sim *sim, const struct sim_options *options)
{
    struct pollfd sources[SOURCE_COUNT] = {
        [SIGNALS].fd = catch_stop_signals(),
        [TIMER].fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC),
        [COMMANDS].fd = options->control ? STDIN_FILENO : -1,
    };

    if (sources[SIGNALS].fd < 0 || sources[TIMER].fd < 0)
        return fail("a timer", "raise the limit on open files");
    if (options->log_path && !(sim->wire.log = fopen(options->log_path, "ae")))
        return fail(options->log_path, "give --log a file that you may write");
    if (!sim_port_plug(&sim->port))
        return fail(sim->port.line.address, "choose another port");
    fprintf(stderr, "modbus-ipe-sim: serving on %s\n", sim->port.line.address);
    loop(sim, sources);
    return EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
    static struct sim sim;
    struct sim_options options = {0};
    struct buf problem = {0};
    int status = EXIT_SUCCESS;

    if (!sim_options_parse(argc, argv, &sim, &options, &problem)) {
        bool ended = problem.length > 0 && buf_text(&problem)[problem.length - 1] == '\n';

        fprintf(stderr, "modbus-ipe-sim: %s%s", buf_text(&problem), ended ? "" : "\n");
        status = EXIT_USAGE;
    } else if (options.help) {
        fputs(sim_usage, stdout);
    } else if (options.version) {
        puts("modbus-ipe-sim " IPE_VERSION);
    } else {
        status = run(&sim, &options);
    }

    sim_port_unplug(&sim.port);
    sim_wire_prune(&sim.wire);
    if (sim.wire.log)
        fclose(sim.wire.log);
    for (size_t id = 0; id < SIM_UNITS; id++) {
        if (sim.slaves[id])
            sim_slave_free(sim.slaves[id]);
    }
    buf_free(&problem);
    return status;
}
