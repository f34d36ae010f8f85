/** A Spice tuning parameter that changes no answer, and has no effect here. */
export const noEffect = (description: string) => ({ description, type: 'string', unsupported: 'warning' }) as const;
