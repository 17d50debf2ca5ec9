// SPDX-License-Identifier: GPL-2.0
/*
 * The kselftests' client, which uses only the public header. Write a step's name, or
 * one from the parameter "cases", to "run", and read pass, fail or skip back from it.
 */
#include <linux/module.h>

#include "test.h"

static const struct test_case * const groups[] = {
	api_cases, context_cases, heap_cases, intrusion_cases, kmem_cases, leak_cases, limit_cases,
	memory_cases, misuse_cases, nolock_cases, promise_cases, reserve_cases, site_cases,
	stall_cases, refill_cases, typed_cases, upkeep_cases, guard_cases, stale_cases,
};

static const char *verdict = "none";
static struct rnd_state random;
struct gok_heap *test_heap;

bool expect_at(bool holds, const char *what, const char *file, int line)
{
	if (!holds) {
		pr_err_ratelimited("gok_test: %s:%d: expected %s\n", kbasename(file), line, what);
		WRITE_ONCE(verdict, "fail");
	}
	return holds;
}

bool compare_at(bool holds, long a, long b, const char *what, const char *file, int line)
{
	if (!expect_at(holds, what, file, line))
		pr_err_ratelimited("gok_test: the values were %ld and %ld\n", a, b);
	return holds;
}

void skip(void)
{
	if (strcmp(verdict, "fail"))
		verdict = "skip";
}

u32 random_below(u32 bound)
{
	return prandom_u32_state(&random) % bound;
}

size_t drop_heap(void)
{
	return gok_heap_destroy(xchg(&test_heap, NULL));
}

struct gok_heap *new_heap(size_t limit, size_t reserve, unsigned int flags)
{
	struct gok_heap_opts opts = { limit, reserve, flags };
	struct gok_heap *heap;

	drop_heap();
	heap = gok_heap_create("test", &opts);
	test_heap = expect(!IS_ERR(heap)) ? heap : NULL;
	return test_heap;
}

struct gok_heap *new_reserve(size_t reserve)
{
	if (new_heap(0, reserve, 0))
		expect_eq(gok_heap_set_limit(test_heap, stats_of(test_heap).held_bytes), 0);
	return test_heap;
}

void chain_free(struct chain **head)
{
	struct chain *object;

	while ((object = *head)) {
		*head = object->next;
		gokfree(object);
		cond_resched();
	}
}

struct job {
	struct work_struct work;
	void (*fn)(struct rnd_state *random);
	struct rnd_state random;
};

static void run_job(struct work_struct *work)
{
	struct job *job = container_of(work, struct job, work);

	job->fn(&job->random);
}

void on_all_cpus(void (*fn)(struct rnd_state *random))
{
	struct job *jobs = kcalloc(nr_cpu_ids, sizeof(*jobs), GFP_KERNEL | __GFP_NOFAIL);
	int cpu;

	for_each_online_cpu(cpu) {
		jobs[cpu].fn = fn;
		prandom_seed_state(&jobs[cpu].random, random_below(U32_MAX));
		INIT_WORK(&jobs[cpu].work, run_job);
		queue_work_on(cpu, system_long_wq, &jobs[cpu].work);
	}
	for_each_online_cpu(cpu)
		flush_work(&jobs[cpu].work);
	kfree(jobs);
}

static void run_case(const struct test_case *c)
{
	struct gok_stats before = stats_of(NULL);

	verdict = "pass";
	prandom_seed_state(&random, 1);
	c->run();
	set_cpus_allowed_ptr(current, cpu_possible_mask);
	if (str_has_prefix(c->name, "step_"))
		return;
	expect_eq(drop_heap(), 0);
	expect_le(live_after_waiting(NULL, before.live_objects), before.live_objects);
	if (!str_has_prefix(c->name, "misuse_"))
		expect_eq(stats_of(NULL).bad_frees, before.bad_frees);
}

static int set_run(const char *name, const struct kernel_param *param)
{
	const struct test_case *c;
	int i;

	for (i = 0; i < ARRAY_SIZE(groups); i++) {
		for (c = groups[i]; c->name; c++) {
			if (sysfs_streq(name, c->name)) {
				run_case(c);
				return 0;
			}
		}
	}
	return -ENOENT;
}

static int get_run(char *buffer, const struct kernel_param *param)
{
	return sysfs_emit(buffer, "%s\n", verdict);
}

/* The names of all the cases would not fit in a parameter, so the script writes a prefix first. */
static char prefix[32];

static int set_cases(const char *text, const struct kernel_param *param)
{
	return sscanf(text, "%31s", prefix) == 1 ? 0 : -EINVAL;
}

static int get_cases(char *buffer, const struct kernel_param *param)
{
	const struct test_case *c;
	int i, length = 0;

	for (i = 0; i < ARRAY_SIZE(groups); i++)
		for (c = groups[i]; c->name; c++)
			if (str_has_prefix(c->name, prefix))
				length += sysfs_emit_at(buffer, length, "%s\n", c->name);
	return length < PAGE_SIZE - 1 ? length : -EOVERFLOW;
}

static const struct kernel_param_ops run_ops = { .set = set_run, .get = get_run };
static const struct kernel_param_ops cases_ops = { .set = set_cases, .get = get_cases };
module_param_cb(run, &run_ops, NULL, 0600);
module_param_cb(cases, &cases_ops, NULL, 0600);

static void __exit test_exit(void)
{
	drop_heap();
}
module_exit(test_exit);

MODULE_DESCRIPTION("The client that gokalloc's kselftests drive");
MODULE_LICENSE("GPL");
