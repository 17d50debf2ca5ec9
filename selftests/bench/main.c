// SPDX-License-Identifier: GPL-2.0
/*
 * The benchmark's module. Write "command allocator least most live ops threads
 * seed" to gok_bench/run in debugfs, and read the result back from it.
 */
#include <linux/debugfs.h>
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/uaccess.h>
#include <linux/vmalloc.h>

#include "busy.h"
#include "calls.h"

static const char * const allocators[NR_ALLOCATORS] = {
	"loop", "gokalloc", "gokzalloc", "gokvalloc", "named", "named_v", "gok_cache", "tiny",
	"stack", "kmalloc", "kzalloc", "kmem_cache", "kvmalloc", "vmalloc", "gok_nolock",
	"kmalloc_nolock",
};

static int bench_busy(const struct job *job);

static const struct {
	const char *name;
	int (*run)(const struct job *job);
} commands[] = {
	{ "pair", bench_pair }, { "batch", bench_batch }, { "churn", bench_churn },
	{ "remote", bench_remote }, { "bulk", bench_bulk }, { "prepare", bench_prepare },
	{ "replay", bench_replay }, { "fill", bench_fill }, { "tails", bench_tails },
	{ "release", bench_release }, { "collect", bench_collect }, { "constant", bench_constant },
	{ "busy", bench_busy }, { "refuse", bench_refuse }, { "ranges", bench_ranges },
	{ "thin", bench_thin }, { "lose", bench_lose }, { "first", bench_first },
};

struct trace_op *trace_ops;
size_t nr_trace_ops;

static unsigned long trace_bytes;
module_param(trace_bytes, ulong, 0444);
MODULE_PARM_DESC(trace_bytes, "Size of the trace that will be written to gok_bench/trace");

static struct gok_heap_opts named;
module_param_named(limit, named.limit, ulong, 0644);
MODULE_PARM_DESC(limit, "The limit of the named heap");
module_param_named(reserve, named.reserve, ulong, 0644);
MODULE_PARM_DESC(reserve, "Its reserve");

static char result[128];
static struct dentry *dir;

void set_result(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(result, sizeof(result), format, args);
	va_end(args);
}

/* Log-uniform, by rejection: an octave, a size within it, and then odds of 1/size. */
size_t random_size(struct rnd_state *random, const struct job *job)
{
	unsigned int octaves = __fls(job->most) - __fls(job->least) + 1;
	size_t base, size;

	if (job->least == job->most)
		return job->least;
	do {
		base = BIT(__fls(job->least) + prandom_u32_state(random) % octaves);
		size = base + prandom_u32_state(random) % base;
	} while (size < job->least || size > job->most || prandom_u32_state(random) % size >= base);
	return size;
}

static int bench_busy(const struct job *job)
{
	set_result("%llu\n", busy_ns());
	return 0;
}

bool heap_is_all_reserve(void)
{
	return named.reserve && named.reserve == named.limit;
}

int open_source(struct source *source, enum allocator a, size_t size)
{
#ifndef kmalloc_nolock
	if (a == KMALLOC_NOLOCK)
		return -EOPNOTSUPP;
#endif
	if (a == KMEM_CACHE)
		source->cache = kmem_cache_create("gok_bench", size, 0, 0, NULL);
	if (a == GOK_CACHE)
		source->gok_cache = gok_kmem_cache_create(NULL, "gok_bench", size, 0, 0, NULL);
	if (a == NAMED || a == NAMED_V)
		source->heap = gok_heap_create("gok_bench", &named);
	if (a == MEMPOOL)
		source->pool = mempool_create_kmalloc_pool(named.reserve / SZ_8K, size);
	if ((a == KMEM_CACHE && !source->cache) || (a == MEMPOOL && !source->pool))
		return -ENOMEM;
	return PTR_ERR_OR_ZERO(source->gok_cache) ?: PTR_ERR_OR_ZERO(source->heap);
}

void close_source(struct source *source)
{
	gok_kmem_cache_destroy(source->gok_cache);
	gok_heap_destroy(source->heap);
	kmem_cache_destroy(source->cache);
	mempool_destroy(source->pool);
	*source = (struct source){};
}

struct thread {
	int (*fn)(void *arg);
	void *arg;
	unsigned int cpu;
	struct completion done;
};

static int thread_main(void *arg)
{
	struct thread *thread = arg;

	set_cpus_allowed_ptr(current, cpumask_of(thread->cpu));
	kthread_complete_and_exit(&thread->done, thread->fn(thread->arg));
}

/* Run @fn on each of the first @threads CPUs. They wait for each other, so all must start. */
void run_threads(int (*fn)(void *), void *args, size_t stride, unsigned int threads)
{
	struct thread *all = kcalloc(threads, sizeof(*all), GFP_KERNEL | __GFP_NOFAIL);
	unsigned int i;

	for (i = 0; i < threads; i++) {
		all[i] = (struct thread){ fn, args + i * stride, i };
		init_completion(&all[i].done);
		while (IS_ERR(kthread_run(thread_main, &all[i], "gok_bench/%u", i)))
			schedule_timeout_uninterruptible(HZ);
	}
	for (i = 0; i < threads; i++)
		while (!wait_for_completion_timeout(&all[i].done, 10 * HZ))
			;
	kfree(all);
}

static ssize_t run_write(struct file *file, const char __user *from, size_t count, loff_t *pos)
{
	struct job job = { .least = 1, .most = 1, .live = 1, .ops = 1, .threads = 1, .seed = 1 };
	char line[128] = "", command[16], allocator[16];
	int i;

	if (count >= sizeof(line) || copy_from_user(line, from, count))
		return -EINVAL;
	if (sscanf(line, "%15s %15s %lu %lu %lu %lu %lu %lu", command, allocator, &job.least,
		   &job.most, &job.live, &job.ops, &job.threads, &job.seed) < 2)
		return -EINVAL;
	job.most = max(job.most, job.least);
	i = match_string(allocators, NR_ALLOCATORS, allocator);
	if (i < 0 || !job.least || !job.live || !job.ops || !job.threads ||
	    job.threads > num_online_cpus())
		return -EINVAL;
	job.allocator = i;
	if (str_has_prefix(command, "race-"))
		return bench_race(&job, command + strlen("race-")) ?: count;
	for (i = 0; i < ARRAY_SIZE(commands); i++)
		if (!strcmp(command, commands[i].name))
			return commands[i].run(&job) ?: count;
	return -EINVAL;
}

static ssize_t run_read(struct file *file, char __user *to, size_t count, loff_t *pos)
{
	return simple_read_from_buffer(to, count, pos, result, strlen(result));
}

static ssize_t trace_write(struct file *file, const char __user *from, size_t count, loff_t *pos)
{
	ssize_t done = simple_write_to_buffer(trace_ops, trace_bytes, pos, from, count);

	nr_trace_ops = *pos / sizeof(*trace_ops);
	return done ?: -ENOSPC;
}

static const struct file_operations run_fops = {
	.owner = THIS_MODULE,
	.read = run_read,
	.write = run_write,
};

static const struct file_operations trace_fops = { .owner = THIS_MODULE, .write = trace_write };

static int __init bench_init(void)
{
	trace_ops = vmalloc(trace_bytes ?: 1);
	if (!trace_ops)
		return -ENOMEM;
	dir = debugfs_create_dir("gok_bench", NULL);
	debugfs_create_file("run", 0600, dir, NULL, &run_fops);
	debugfs_create_file("trace", 0200, dir, NULL, &trace_fops);
	return 0;
}
module_init(bench_init);

static void __exit bench_exit(void)
{
	debugfs_remove(dir);
	bench_release(NULL);
	vfree(trace_ops);
}
module_exit(bench_exit);

MODULE_DESCRIPTION("Benchmarks of gokalloc against the kernel's allocators");
MODULE_LICENSE("GPL");
