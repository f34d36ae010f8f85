// A forum with UUID keys, and statements in the shapes that ORMs give them. At scale 1 it has 300,000 posts.
export default function forum(scale) {
  const users = Math.ceil(30_000 * scale);
  const posts = 10 * users;
  // pgbench has only numbers, so a key is a fixed prefix and twelve digits.
  const KEY_BASE = 100_000_000_000;
  const keyOf = (number) => `CAST('7c9e6679-7425-40de-944b-' || ${number} AS uuid)`;
  const anyUser = keyOf(`(${KEY_BASE} + 1 + floor(random() * ${users})::bigint)`);
  const user = keyOf(':user');
  return {
    name: 'ORM statements',
    tables: ['users', 'posts', 'comments', 'tags', 'post_tags'],
    setUp: [
      `CREATE TABLE users AS SELECT ${keyOf(`(${KEY_BASE} + n)`)} AS id, 'member' || n AS handle, 'Member ' || n AS name, n % 20 > 0 AS active,
        timestamptz '2024-01-01Z' + n * interval '10 minutes' AS created_at FROM generate_series(1, ${users}) n`,
      `CREATE TABLE posts AS SELECT n AS id, ${anyUser} AS author_id, 'Post ' || md5(n::text) AS title, repeat(md5(n::text), 5) AS body,
        n % 5 > 0 AS published, floor(random() * 1000)::int AS views, timestamptz '2025-01-01Z' + n / 2 * interval '1 minute' AS created_at,
        CASE WHEN n % 50 = 0 THEN timestamptz '2026-01-01Z' END AS deleted_at FROM generate_series(1, ${posts}) n`,
      `CREATE TABLE comments AS SELECT n AS id, 1 + floor(random() * ${posts})::int AS post_id, ${anyUser} AS author_id,
        'Comment ' || md5(n::text) AS body, n % 7 AS score FROM generate_series(1, ${3 * posts}) n`,
      "CREATE TABLE tags AS SELECT n AS id, 'tag-' || n AS name FROM generate_series(1, 200) n",
      `CREATE TABLE post_tags AS SELECT n AS post_id, 1 + (n * 31 + k * 67) % 200 AS tag_id FROM generate_series(1, ${posts}) n, generate_series(1, 2) k`,
      ...['users', 'posts', 'comments', 'tags'].map((table) => `ALTER TABLE ${table} ADD PRIMARY KEY (id)`),
      'ALTER TABLE post_tags ADD PRIMARY KEY (post_id, tag_id)',
      'CREATE UNIQUE INDEX ON users (handle)',
      'CREATE INDEX ON posts (author_id, created_at)',
      'CREATE INDEX ON posts (created_at, id)',
      'CREATE INDEX ON comments (post_id)',
    ],
    variables: { user: [KEY_BASE + 1, KEY_BASE + users], member: users, post: posts, b: posts, c: posts, page: 200 },
    statements: {
      "Prisma's findUnique": `SELECT "public"."users"."id", "public"."users"."handle", "public"."users"."name", "public"."users"."created_at"
        FROM "public"."users" WHERE ("public"."users"."id" = ${user} AND 1=1) LIMIT 1 OFFSET 0`,
      "Prisma's cursor page": `SELECT "public"."posts"."id", "public"."posts"."title" FROM "public"."posts" WHERE ("public"."posts"."published" = true
        AND "public"."posts"."id" >= (SELECT "public"."posts"."id" FROM "public"."posts" WHERE ("public"."posts"."id") = (:post)))
        ORDER BY "public"."posts"."id" ASC LIMIT 20 OFFSET 1`,
      "Prisma's count": `SELECT COUNT(*) AS "_count" FROM (SELECT "public"."posts"."id" FROM "public"."posts"
        WHERE "public"."posts"."author_id" = ${user} OFFSET 0) AS "sub"`,
      "Drizzle's left join": `select "posts"."id", "posts"."title", "users"."handle" from "posts" left join "users" on "posts"."author_id" = "users"."id"
        where ("posts"."author_id" = ${user} and "posts"."deleted_at" is null) order by "posts"."created_at" desc, "posts"."id" desc limit 10`,
      "SQLAlchemy's selectinload": `SELECT comments.post_id AS comments_post_id, comments.id AS comments_id, comments.body AS comments_body
        FROM comments WHERE comments.post_id IN (:post, :b, :c)`,
      "SQLAlchemy's joinedload": `SELECT anon_1.posts_id, anon_1.posts_title, tags_1.name AS tags_1_name
        FROM (SELECT posts.id AS posts_id, posts.title AS posts_title FROM posts WHERE posts.id <= :post ORDER BY posts.id DESC LIMIT 5) AS anon_1
        LEFT OUTER JOIN (post_tags AS post_tags_1 JOIN tags AS tags_1 ON tags_1.id = post_tags_1.tag_id) ON anon_1.posts_id = post_tags_1.post_id
        ORDER BY anon_1.posts_id DESC, tags_1.name`,
      "SQLAlchemy's any()": `SELECT posts.id, posts.title FROM posts WHERE posts.author_id = ${user}
        AND (EXISTS (SELECT 1 FROM comments WHERE posts.id = comments.post_id AND comments.score > 4))`,
      "Django's annotate": `SELECT "posts"."id", "posts"."title", COUNT("comments"."id") AS "replies", COALESCE(SUM("comments"."score"), 0) AS "score"
        FROM "posts" INNER JOIN "users" ON ("posts"."author_id" = "users"."id") LEFT OUTER JOIN "comments" ON ("posts"."id" = "comments"."post_id")
        WHERE "users"."handle" = 'member' || :member GROUP BY "posts"."id", "posts"."title" ORDER BY 3 DESC, 1 LIMIT 5`,
      "Rails's offset page": `SELECT "posts".* FROM "posts" WHERE "posts"."deleted_at" IS NULL
        ORDER BY "posts"."created_at" DESC, "posts"."id" DESC LIMIT 25 OFFSET :page`,
      "Rails's exists?": `SELECT 1 AS one FROM "users" WHERE "users"."handle" = 'member' || :member AND "users"."active" = TRUE LIMIT 1`,
    },
  };
}
