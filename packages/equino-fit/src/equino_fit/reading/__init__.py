"""From the files of testing machines to the measurements that a fit takes."""
