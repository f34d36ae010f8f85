// On Node 20 the first client of the AWS SDK prints eight lines, outside the log, about releases that are not installed.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
