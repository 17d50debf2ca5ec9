// SPDX-License-Identifier: GPL-2.0
/* As much of dmsetup as the guest needs. With only a name, it removes the device. */
#include <err.h>
#include <fcntl.h>
#include <linux/dm-ioctl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>

struct request {
	struct dm_ioctl header;
	struct dm_target_spec target;
	char arguments[512];
};

static void call(unsigned long command, struct request request)
{
	int fd = open("/dev/mapper/control", O_RDWR);

	if (fd < 0 || ioctl(fd, command, &request))
		err(1, "%s", request.header.name);
}

int main(int argc, char **argv)
{
	struct request request = {
		.header.version = { DM_VERSION_MAJOR },
		.header.data_size = sizeof(request),
		.header.data_start = sizeof(request.header),
	};

	if (argc != 2 && argc != 5)
		errx(2, "usage: dmtable NAME [SECTORS TARGET ARGUMENTS]");
	snprintf(request.header.name, sizeof(request.header.name), "%s", argv[1]);
	call(argc == 2 ? DM_DEV_REMOVE : DM_DEV_CREATE, request);
	if (argc == 2)
		return 0;

	request.header.target_count = 1;
	request.target.length = atol(argv[2]);
	snprintf(request.target.target_type, sizeof(request.target.target_type), "%s", argv[3]);
	snprintf(request.arguments, sizeof(request.arguments), "%s", argv[4]);
	call(DM_TABLE_LOAD, request);
	/* Without the suspend flag, this resumes. */
	call(DM_DEV_SUSPEND, request);
	return 0;
}
