// SPDX-License-Identifier: GPL-2.0
/* A module with four bugs, which kmalloc would not name. A parameter runs each so many times. */
#include <linux/gokalloc.h>
#include <linux/module.h>
#include <linux/sched.h>

struct request {
	int *status;
	int tries;
};

static struct gok_heap *heap;
static int last_status;

static noinline void copy_a_name(void)
{
	size_t length = strlen(module_name(THIS_MODULE));
	char *name = gok_heap_alloc(heap, length, GFP_KERNEL);

	if (!name)
		return;
	memcpy(name, module_name(THIS_MODULE), length);
	WRITE_ONCE(name[length], '\0');
	gokfree(name);
}

static noinline struct request *send_request(void)
{
	struct request *request = gok_heap_zalloc(heap, sizeof(*request), GFP_KERNEL);

	if (request)
		request->status = &last_status;
	gokfree(request);
	return request;
}

static noinline void count_a_try(void)
{
	struct request *request = send_request();

	if (request)
		request->tries++;
}

static noinline void note_a_try(void)
{
	struct request *request = send_request();

	if (request)
		*request->status = request->tries;
}

static noinline void cancel_a_request(void)
{
	gokfree(send_request());
}

struct bug {
	void (*run)(void);
};

static int repeat(const char *text, const struct kernel_param *param)
{
	const struct bug *bug = param->arg;
	unsigned int times;
	int err = heap ? kstrtouint(text, 0, &times) : -EAGAIN;

	for (; !err && times--; cond_resched())
		bug->run();
	return err;
}

static const struct kernel_param_ops repeat_ops = { .set = repeat };
module_param_cb(copy, &repeat_ops, &(struct bug){ copy_a_name }, 0200);
module_param_cb(count, &repeat_ops, &(struct bug){ count_a_try }, 0200);
module_param_cb(note, &repeat_ops, &(struct bug){ note_a_try }, 0200);
module_param_cb(cancel, &repeat_ops, &(struct bug){ cancel_a_request }, 0200);

static int __init sloppy_init(void)
{
	struct gok_heap *new = gok_heap_create("sloppy", NULL);

	if (!IS_ERR(new))
		heap = new;
	return PTR_ERR_OR_ZERO(new);
}
module_init(sloppy_init);

static void __exit sloppy_exit(void)
{
	gok_heap_destroy(heap);
}
module_exit(sloppy_exit);

MODULE_DESCRIPTION("An overflow, two uses after free and a double free, for gokalloc's manual");
MODULE_LICENSE("GPL");
