/* SPDX-License-Identifier: GPL-2.0 */
/* Reading a heap's files in debugfs, for a module whose init runs in the process of insmod. */
#ifndef GOK_HEAP_FILE_H
#define GOK_HEAP_FILE_H

#include <linux/file.h>
#include <linux/fs.h>
#include <linux/gokalloc.h>
#include <linux/mman.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

/*
 * The file's first page, for kfree(), or NULL. It has no read_iter, which kernel_read() wants.
 * With fput() to @close it, it stays open until insmod ends.
 */
static inline char *read_heap_file(const char *heap, const char *name, void (*close)(struct file *))
{
	static char __user *buffer;
	struct file *file;
	ssize_t length;
	char path[128];
	char *text;

	if (!buffer)
		buffer = (char __user *)vm_mmap(NULL, 0, PAGE_SIZE, PROT_READ | PROT_WRITE,
						MAP_PRIVATE | MAP_ANONYMOUS, 0);
	snprintf(path, sizeof(path), "/sys/kernel/debug/gokalloc/%s/%s", heap, name);
	file = filp_open(path, O_RDONLY, 0);
	if (IS_ERR(file))
		return NULL;
	length = file->f_op->read(file, buffer, PAGE_SIZE - 1, &file->f_pos);
	close(file);
	text = length > 0 ? memdup_user_nul(buffer, length) : NULL;
	return IS_ERR(text) ? NULL : text;
}

static inline bool heap_is_sound(const char *heap, void (*close)(struct file *))
{
	char *text = read_heap_file(heap, "verify", close);
	bool sound = text && !strcmp(text, "ok\n");

	if (!sound)
		pr_err(KBUILD_MODNAME ": verify says: %s\n", text);
	kfree(text);
	return sound;
}

#endif /* GOK_HEAP_FILE_H */
