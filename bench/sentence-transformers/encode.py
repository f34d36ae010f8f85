"""Reads a JSON list of texts, and prints their embeddings with the seconds that they took."""
import json
import sys
import time

from sentence_transformers import SentenceTransformer

model = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2", device="cpu")
texts = json.load(sys.stdin)
model.encode(texts[:32])
start = time.perf_counter()
vectors = model.encode(texts)
json.dump({"seconds": time.perf_counter() - start, "vectors": vectors.tolist()}, sys.stdout)
